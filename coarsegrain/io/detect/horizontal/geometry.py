"""Lengths and directions on a curvilinear grid. Points are 3-vectors, so a pole is not special."""

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.io.lazy.planes import midway, shifted


def points(x: Array, y: Array, spherical: bool) -> Array:
    """(3, ny, nx): on the unit sphere, or in the plane."""
    if not spherical:
        return np.stack([x, y, np.zeros_like(x)])
    lon, lat = np.radians(x), np.radians(y)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def length(vectors: Array) -> Array:
    return np.sqrt((vectors**2).sum(axis=0))


def _either_side(forward: Array, axis: int) -> Array:
    """The mean of the steps that leave and enter each cell, or the one that exists."""
    backward = shifted(forward, axis, -1)
    return (np.fmin(forward, backward) + np.fmax(forward, backward)) / 2


def tangent(where: Array, axis: int) -> Array:
    """The step from one point to the next along an axis (-2 for y, -1 for x)."""
    return _either_side(shifted(where, axis, 1) - where, axis)


def width(x: Array, y: Array, axis: int, radius: float | None) -> Array:
    """Each cell's width along an axis, in metres. `radius` is None in the plane."""
    where = points(x, y, radius is not None)
    steps = length(shifted(where, axis, 1) - where)
    widths = _either_side(steps if radius is None else 2 * radius * np.arcsin(steps / 2), axis)
    for by in (1, -1):  # a cell with no neighbour along this axis is as wide as the one beside it
        widths = np.where(np.isnan(widths), shifted(widths, -3 - axis, by), widths)
    return widths


def direction(x: Array, y: Array, spherical: bool, axis: int = -1) -> Array:
    """The angle of a grid axis, anticlockwise from east."""
    along = tangent(points(x, y, spherical), axis)
    if not spherical:
        return np.arctan2(along[1], along[0])
    lon, lat = np.radians(x), np.radians(y)
    east = along[1] * np.cos(lon) - along[0] * np.sin(lon)
    north = along[2] * np.cos(lat) - (along[0] * np.cos(lon) + along[1] * np.sin(lon)) * np.sin(lat)
    return np.arctan2(north, east)


def centre(x: Array, y: Array, axes: tuple[int, ...], spherical: bool, component: int) -> Array:
    """x (component 0) or y (1) of the cell centres, from the positions of faces or corners."""
    where = midway(points(x, y, spherical), axes)
    return angle_of(where, component) if spherical else where[component]


def angle_of(where: Array, component: int) -> Array:
    """The longitude (component 0) or the latitude (1) of vectors, (3, y, x), in degrees."""
    if component == 0:
        return np.degrees(np.arctan2(where[1], where[0]))
    return np.degrees(np.arctan2(where[2], np.hypot(where[0], where[1])))


def near_longitude(lon: Array, reference: Array) -> Array:
    """The same longitudes, each within 180° of its reference."""
    return lon - 360 * np.round((lon - reference) / 360)


def median(values: Array) -> float:
    """Of the finite values; NaN if there are none."""
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else float("nan")
