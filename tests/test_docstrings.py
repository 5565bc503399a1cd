"""`help()` is enough to use the package: each public name has its arguments and an example."""

import doctest
import inspect
import re

import pytest

import sia_core as sia

PUBLIC = [value for name in sia.__all__ if callable(value := getattr(sia, name))]
# Each of their examples compiles a form of its own.
TERMS = [
    pytest.param(getattr(sia.forms, name), marks=pytest.mark.slow) for name in sia.forms.__all__
]


@pytest.mark.parametrize("public", PUBLIC + TERMS, ids=lambda one: one.__name__)
def test_the_example_prints_what_it_shows(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(public), {"sia": sia}, "", None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 0 == failed


@pytest.mark.parametrize(
    "public",
    [one for one in PUBLIC if not (inspect.isclass(one) and issubclass(one, Exception))],
    ids=lambda one: one.__name__,
)
def test_every_argument_is_described_in_its_order(public):
    section = re.search(
        r"^(?:Parameters|Attributes)\n-+\n(.*?)\n\n", inspect.getdoc(public), re.M | re.S
    )
    described = ", ".join(re.findall(r"^(\w[\w, ]*?) : ", section[1], re.M)).split(", ")
    assert described == [name for name in inspect.signature(public).parameters if name[0] != "_"]
