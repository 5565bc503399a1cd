"""What a coordinate reference system (CRS) or a unit says about places, distances and heights."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from math import radians
from typing import Any

import numpy as np
from pyproj import CRS, Transformer, network
from pyproj.exceptions import ProjError

from ..errors import InputError
from ..support import Floats

ELLIPSOID, GEOID = "the ellipsoid", "the geoid"
_MOST_DISTORTION = 0.05  # of a map's distances, before those on the ellipsoid are used
_SCALE_SAMPLES = 33  # along each axis
_DATUM_WORDS = {
    ELLIPSOID: re.compile(r"ellipsoid"),
    GEOID: re.compile(r"geoid|sea.level|orthometric|\b(egm ?\d+|m? ?a\.?s\.?l)\b|_altitude"),
}


def unit_of(crs: Any) -> float:
    """The unit of the map's coordinates, in metres or, if they are angles, in degrees."""
    factor = float(crs.axis_info[0].unit_conversion_factor)
    return factor / radians(1) if crs.is_geographic else factor


def in_map_units(axis: Floats, crs: Any) -> Floats:
    """An axis in metres or degrees, converted to the unit of its projection if it has one."""
    return axis if crs is None else axis / unit_of(crs)


@contextmanager
def _offline() -> Iterator[None]:
    """An active conda environment lets PROJ download grids, which move a point by only metres."""
    was_enabled = network.is_network_enabled()
    network.set_network_enabled(False)
    try:
        yield
    finally:
        network.set_network_enabled(was_enabled)


def transformed(points: Floats, source: Any, target: Any) -> Floats:
    if source is target or source is None or target is None or source == target:
        return points
    try:
        with _offline():
            move = _transformer(CRS.from_user_input(source), CRS.from_user_input(target)).transform
            return np.stack(move(points[..., 0], points[..., 1], errcheck=True), -1)
    except ProjError as error:
        raise InputError(
            f"The points cannot be put in the grid's projection ({error}). Check the "
            "projections, and that each pair is (x, y) or (longitude, latitude)."
        ) from error


@lru_cache(16)
def _transformer(source: Any, target: Any) -> Any:
    return Transformer.from_crs(source.to_2d(), target.to_2d(), always_xy=True)


def distance_on_map(line: Floats, crs: Any) -> Floats:
    """In metres on the map, or on the ellipsoid if the map is in degrees or distorted."""
    steps = np.hypot(*np.diff(line.T)) * (1.0 if crs is None else unit_of(crs))
    if crs is not None and (globe := crs.geodetic_crs) is not None:
        degrees = transformed(line, crs, globe) * unit_of(globe)
        true = np.array(crs.get_geod().line_lengths(*degrees.T))
        if crs.is_geographic or abs(steps.sum() / true.sum() - 1) > _MOST_DISTORTION:
            steps = true
    return np.append(0, steps.cumsum())


def stretches(points: Floats, crs: Any) -> Floats:
    """At each point, the most and the least by which the map stretches a length on the ground."""
    steps = np.array([[0, 0], [1, 0], [0, 1]])[:, None]
    globe = crs.geodetic_crs
    here, *there = transformed(points + steps, crs, globe) * unit_of(globe)
    azimuths, _, lengths = np.swapaxes([crs.get_geod().inv(*here.T, *one.T) for one in there], 0, 1)
    on_ground = lengths * [np.sin(np.radians(azimuths)), np.cos(np.radians(azimuths))]
    return np.asarray(1 / np.linalg.svd(on_ground.T, compute_uv=False)[:, ::-1])


def ground_per_map_area(x: Floats, y: Floats, crs: Any) -> Floats:
    """On a map's grid, indexed [y, x]. It is so smooth that a few samples serve."""
    if crs.geodetic_crs is None:
        return np.ones((y.size, x.size))
    few_x, few_y = (np.linspace(axis[0], axis[-1], _SCALE_SAMPLES) for axis in (x, y))
    points = np.dstack(np.meshgrid(few_x, few_y)).reshape(-1, 2)
    samples = 1 / stretches(points, crs).prod(axis=1).reshape(few_y.size, few_x.size)
    rows = np.array([np.interp(x, few_x, row) for row in samples])
    return np.array([np.interp(y, few_y, column) for column in rows.T]).T.copy()


def map_in_metres(ice: Floats, crs: Any, candidates: Sequence[Any], outline: Floats) -> Any:
    """The first candidate that is true in metres, in all directions, at the points of the `ice`.

    Those are in `crs`. If none is, it is a new map about the centre of the first's `outline`, whose
    corners come first.
    """
    ice = ice[:: max(len(ice) // 200, 1)]
    for one in candidates:
        if one is None or one.geodetic_crs is None:
            return one
        if not one.is_geographic and unit_of(one) == 1:
            distortion = abs(stretches(transformed(ice, crs, one), one) - 1).max(axis=1)
            if distortion.mean() <= _MOST_DISTORTION:
                return one
    longitude, latitude = transformed(outline[:4].mean(axis=0), candidates[0], 4326)
    return CRS(f"+proj=aeqd +lon_0={longitude:.6f} +lat_0={latitude:.6f} +datum=WGS84")


def counts_down(crs: Any) -> bool:
    return crs is not None and any(axis.direction == "down" for axis in crs.axis_info[2:])


def vertical_datum(crs: Any, descriptions: Iterable[Any] = ()) -> str | None:
    """ELLIPSOID or GEOID, if the CRS or one of these texts says what heights are measured from."""
    if crs is not None and len(crs.axis_info) > 2:
        says_ellipsoid = "ellipsoid" in " ".join(s.name for s in crs.sub_crs_list[1:]).lower()
        return GEOID if crs.is_vertical and not says_ellipsoid else ELLIPSOID
    for text in descriptions:
        found = [datum for datum, words in _DATUM_WORDS.items() if words.search(str(text).lower())]
        if len(found) == 1:
            return found[0]
    return None
