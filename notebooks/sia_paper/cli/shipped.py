"""The notebooks, the manual and the example glacier that come with the package."""

import re
from pathlib import Path

from sia_core.errors import InputError
from sia_core.support.files import atomically
from sia_core.support.provenance import PACKAGE as CORE

PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds them inside the package, in the same folders as the checkout does.
ROOT = PACKAGE / "_shipped" if (PACKAGE / "_shipped").is_dir() else PACKAGE.parents[1]
_CODE = {ROOT / "sia_core": CORE.resolve(), ROOT / "notebooks" / PACKAGE.name: PACKAGE}
EXAMPLE = "data/example_valley.csv"
RELATIVE_LINK = re.compile(r"(?<=\]\()(?![a-z]+:|#|/)[^)#\s]+")
_REFERENCE = "reference"


def follow(page: Path, link: str) -> Path:
    """The file that a relative link in `page` leads to."""
    target = (page.parent / link).resolve()
    for in_checkout, installed in _CODE.items():
        if target.is_relative_to(in_checkout):
            return installed / target.relative_to(in_checkout)
    return target


def copy_notebooks(folder: Path) -> tuple[list[Path], list[Path]]:
    """Copy the notebooks and the example into `folder`. Returns the files written and those kept.

    JupyterLab opens no file above its own folder. So the manual with its pictures, and the modules
    that it and the notebooks link to, are copied too, into reference/.
    """
    contents = {Path(EXAMPLE): (ROOT / EXAMPLE).read_bytes()}
    contents[Path(_REFERENCE, "CHANGELOG.md")] = (ROOT / "CHANGELOG.md").read_bytes()
    contents |= {Path(_REFERENCE, "docs", p.name): p.read_bytes() for p in ROOT.glob("docs/*.png")}
    for page in [*sorted(ROOT.glob("notebooks/*.*")), *sorted(ROOT.glob("docs/*.md"))]:
        if page.suffix not in (".ipynb", ".md"):
            continue
        text = page.read_text(encoding="utf-8")
        for link in RELATIVE_LINK.findall(text):
            if link.endswith((".py", ".yaml")):
                contents[Path(_REFERENCE, link[3:])] = follow(page, link).read_bytes()
        if page.parent.name == "notebooks":
            contents[Path(page.name)] = text.replace("](../", f"]({_REFERENCE}/").encode()
        else:
            text = re.sub(rf"\]\(\.\./notebooks/(?!{PACKAGE.name})", "](../../", text)
            contents[Path(_REFERENCE, "docs", page.name)] = text.encode()
    is_new = {folder / name: _create(folder / name, data) for name, data in contents.items()}
    return [path for path in is_new if is_new[path]], [path for path in is_new if not is_new[path]]


def _create(path: Path, content: bytes) -> bool:
    """Write the file unless something of that name exists, and say whether it was written."""
    if path.exists(follow_symlinks=False):
        return False
    try:
        with atomically(path) as draft:
            draft.write_bytes(content)
    except (OSError, InputError) as error:
        raise InputError(f"Cannot write {path} ({error}). Choose another folder.") from error
    return True
