"""The exercises at the end of each notebook work as they are written."""

import re
from pathlib import Path

import nbformat
import numpy as np
import pytest
from tiny import execute, tiny

import sia_core as sia
from sia_paper import cli
from sia_paper.cli import reproduce

pytestmark = pytest.mark.slow


def drawn_values(lines):
    return np.asarray(lines[-1].get_ydata())


def peaks_near_a_margin(values):
    return abs(values.argmax() / (values.size - 1) - 0.5) > 0.25


# What a reader should learn from each exercise, as a test of its result and the notebook's names.
LESSONS = {
    "02_slab_surfaces": [
        lambda peak, _: peak - 1000 == pytest.approx(0.389, abs=0.03),  # an independent code's
        lambda lines, _: 0.01 < np.ptp(drawn_values(lines)) < 1,
        lambda volume, _: np.ptp(volume.values) < 1e-12 * volume[0],
    ],
    "03_slab_limits": [
        lambda limit, names: limit.dt > 1.05 * names["spectral"].dt,
        lambda limits, _: limits[0] / limits[1] > 2 > limits[2] / limits[3] > 1,
        lambda limit, _: limit.dt > 100 * 0.016,  # which is the limit for θ = 1
    ],
    "04_ice_cap": [
        lambda limits, _: limits[0] > limits[1],
        lambda limits, _: limits[1] / limits[0] == pytest.approx(2**7, rel=0.15),
    ],
    "05_greenland_limits": [
        lambda limits, _: limits[1] > limits[0] > 1,
        # The stand-in is the same on every row.
        lambda limits, names: (limits[0] == limits[1]) == (names["source"] == "synthetic"),
    ],
    "06_greenland_surfaces": [
        lambda axes, _: peaks_near_a_margin(abs(drawn_values(axes.lines))),
        lambda steps, _: 5 < steps < 100,
    ],
    "07_theta": [
        lambda run, names: (
            run.surface[-1].max() > names["histories"]["θ = 2"].surface[-1].max() + 50
        ),
        lambda lines, _: (np.diff(np.sign(drawn_values(lines))) != 0).sum() < 3,
        lambda limit, names: limit.dt == pytest.approx(2 * 500**2 / 3 / names["theory"].c3, 0.03),
    ],
    "08_spin_up": [
        lambda lines, _: 0 < drawn_values(lines).min() < drawn_values(lines).max() / 2,
        lambda share, _: 0 <= share < 0.5,
    ],
    "09_your_flowline": [
        lambda rerun, names: rerun["last"].ice_volume < names["last"].ice_volume,
        lambda rerun, names: rerun["last"].surface_speed.max() > names["last"].surface_speed.max(),
        lambda lines, names: np.array_equal(drawn_values(lines), names["run"].length),
    ],
    "14_verification": [
        lambda lines, _: 0 < np.median(abs(drawn_values(lines))) < 30,
        lambda four, _: drawn_values(four[0]).max() > drawn_values(four[3]).max(),
    ],
    "15_sensitivity": [
        lambda both, _: drawn_values(both[0]).max() < drawn_values(both[1]).max(),
        lambda limits, _: limits[1] < 0.8 * min(limits[0], limits[2]),
    ],
    "16_scorecard": [
        lambda rows, names: 0 < len(rows) < len(names["card"]),
        lambda status, _: status == 0 and Path("mine/fig02_slab_models.png").exists(),
        lambda status, _: status == 0,  # so some rows were compared, and they agree
    ],
    "11_build_it_yourself": [
        lambda _, names: swing(names) > 1,
        None,  # it only sets θ for the next
        lambda _, names: swing(names) < 0.2,
        lambda share, _: 1e-6 < abs(share) < 0.02,
        lambda ratio, _: ratio < 1,
    ],
    "12_own_physics": [
        lambda u, names: (
            u == pytest.approx(sia.velocity(names["slab"], "W-Stokes").surface_u.mean())
        ),
        lambda _, names: names["driving"] < names["yield_stress"],
        lambda u, names: u > 4 * names["found"],
        lambda limits, _: limits[0] < 100 < limits[-1],
        lambda error, _: "must be positive" in str(error),
    ],
    "13_three_dimensions": [
        lambda limits, names: min(limits) > names["steps"][3]["W-SIAStokes-FSSA"].min(),
        lambda u, names: u > names["flows"]["t = 0 years"].surface_u.max(),
        lambda residual, names: abs(residual) > 1e6 * abs(names["run"].budget_residual[-1]),
        lambda residual, names: 0.5 < residual / names["papers"].budget_residual[-1] < 2,
    ],
    "10_your_glacier": [
        lambda rerun, names: rerun["sheet"].dx < names["sheet"].dx,
        lambda rerun, names: (
            rerun["last"].ice_volume == pytest.approx(float(names["last"].ice_volume), 0.05)
        ),
        lambda rerun, names: rerun["last"].surface_speed.max() > names["last"].surface_speed.max(),
        lambda lines, _: 0 > np.diff(drawn_values(lines))[0] > np.diff(drawn_values(lines))[-1],
    ],
}


def swing(names):
    """How much the last two steps of the lesson's long run differ, as a share of their size."""
    before, last = np.diff(names["march"](names["stabilised"], 8 * names["long"], 22)[-3:], axis=0)
    return np.linalg.norm(last - before) / np.linalg.norm(last)


def outcome(snippet, path, values, variables):
    """An exercise is a command, a parameter to set, or code for a new cell."""
    if snippet.startswith("sia "):
        one_model = ["-p", "models", "SIA"]  # which saves minutes
        words = snippet.split()[1:]
        return cli.main(words + one_model if words[0] == "reproduce" else words)
    name, _, value = snippet.partition(" = ")
    if name in reproduce.defaults(path):
        return execute(path, values | {name: eval(value)})
    try:
        return exec(snippet, variables) if value else eval(snippet, variables)
    except sia.SiaError as error:
        return error


@pytest.mark.parametrize("path", list(reproduce.notebooks().values())[1:], ids=lambda one: one.stem)
def test_the_exercises_teach_what_they_say(path, unrendered, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    chosen = {"output": tmp_path, "years": 4, "dt": 2, "patch_spacings": [4e3, 2e3], "step_caps": 6}
    values = tiny(path, other_rises=[], softenings=[], **chosen)
    if path.stem == "05_greenland_limits":
        del values["source"]  # an exercise moves the row
    if path.stem in ("02_slab_surfaces", "04_ice_cap"):
        values |= {"nx": 80 if "slab" in path.stem else 200, "ny": 11}
    if path.stem == "13_three_dimensions":
        values = {name: values[name] for name in ("output", "source", "patch_spacings")}
    variables = execute(path, values)

    text = "\n".join(cell.source for cell in nbformat.read(path, as_version=4).cells)
    snippets = re.findall(
        r"`([^`]+)`", re.search(r"## Try this\n\n(.*?)(\n\n|\nnotebook)", text, re.S)[1]
    )
    for snippet, teaches in zip(snippets, LESSONS[path.stem], strict=True):
        result = outcome(snippet, path, values, variables)
        assert teaches is None or teaches(result, variables), (snippet, result)
