"""All of a Flow, as plain arrays and text."""

import numpy as np


def read(flow, name, level=None):
    """All of a field at one level, (time, y, x)."""
    rows, columns = (
        slice(0, n + extra) for n, extra in zip(flow.grid.shape, flow.overhang(name), strict=True)
    )
    levels = np.array([flow.levels.top if level is None else level])
    return flow.fields[name].read(np.arange(len(flow.times)), levels, rows, columns)[:, 0]


def water(flow, level=None):
    return flow.mask.read(flow.levels.top if level is None else level, slice(None), slice(None))


def centred(flow, level=None):
    """u and v at the cell centres with the coast at rest; NaN on land."""
    wet = water(flow, level)
    around = np.pad(wet, 1, constant_values=True)
    if flow.grid.periodic[1]:
        around[:, [0, -1]] = around[:, [-2, 1]]
    if flow.grid.periodic[0]:
        around[[0, -1]] = around[[-2, 1]]
    found = []
    for name in "uv":
        values, inside = read(flow, name, level), around
        for axis, extra in enumerate(flow.overhang(name)):
            inside = (
                np.delete(inside, 0, axis) & np.delete(inside, -1, axis)
                if extra
                else np.delete(inside, [0, -1], axis)
            )
        values = np.where(inside, values.astype(float), 0)
        for axis, extra in enumerate(flow.overhang(name), start=1):
            values = (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2 if extra else values
        found.append(np.where(wet, values, np.nan))
    return found


def said(flow):
    return " ".join(flow.assumptions + flow.warnings)
