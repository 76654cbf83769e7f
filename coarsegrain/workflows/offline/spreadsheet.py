"""Tables as CSV: `scaling.csv` and `regional.csv` from their stores, and any other from its rows."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from coarsegrain.grid.flow import Array
from coarsegrain.io.store import Group, NewArray
from coarsegrain.stats.scaling import Verdict

_KEYS = ("scheme", "closure", "region", "zone", "season", "target", "level", "depth", "factor")
_FLOATS = TypeAdapter(list[float])
_ATTRS = (
    "coefficient",
    "coefficient_units",
    "published_kappa_per_area",
    "min_cells",
    "coast",
    "filter_ratio",
)


def as_csv(groups: Mapping[str, Group]) -> bytes:
    """A row for each scheme, closure and entry of `cells`, in SI units. What has no value is left empty.

    A region, zone and season that has no value at any factor gets no rows.
    """
    tables = [dict(_columns(group)) for group in groups.values()]
    keys = [key for key in _KEYS if key in tables[0] or key == "depth"]
    header = list(dict.fromkeys([*keys, *(name for table in tables for name in table)]))
    lines = [",".join(header)]
    for group, table in zip(groups.values(), tables, strict=True):
        kept = np.ones(group.variables["cells"].shape, bool)
        if "region" in table:
            has_value = np.isfinite(np.asarray(group.variables["mean_diagnosed"].values))
            kept &= has_value.any(axis=(3, 5), keepdims=True)
        columns = [np.broadcast_to(table.get(name, ""), kept.shape)[kept].tolist() for name in header]
        lines += map(",".join, zip(*columns, strict=True))
    return "\r\n".join([*lines, ""]).encode()


def _columns(group: Group) -> Iterator[tuple[str, Array]]:
    """Each column's text, in a shape that broadcasts to that of `cells`. So a repeated value is formatted once."""
    dims = group.variables["cells"].dims

    def column(variable: NewArray, values: Any) -> Array:
        array = np.asarray(values)
        if array.dtype.kind == "f":
            # pydantic writes the shortest digits that read back exactly, as `repr` does, but several times as fast.
            digits = _FLOATS.dump_json(array.ravel().tolist()).decode()
            text = np.array(digits[1:-1].replace("null", "").split(","), object)
        else:
            text = _text(array.ravel().tolist())
        return text.reshape(
            [variable.shape[variable.dims.index(dim)] if dim in variable.dims else 1 for dim in dims]
        )

    yield from ((name, column(one, one.values)) for name, one in group.coords.items() if name in _KEYS)
    for name, variable in group.variables.items():
        values = np.asarray(variable.values)
        if name == "slope_quantile":
            for at, quantile in enumerate(np.asarray(group.coords["quantile"].values)):
                yield f"slope_q{100 * quantile:02.0f}", column(variable, values[..., at])
        elif name == "fit_verdict":
            yield name, column(variable, np.array([verdict.name.lower() for verdict in Verdict])[values])
        else:
            yield name, column(variable, values)
    yield from ((name, _text([group.attrs[name]])) for name in (*_KEYS[:2], *_ATTRS) if name in group.attrs)


def rows_as_csv(rows: Iterable[Mapping[str, Any]]) -> bytes:
    """A column for each key of any row. NaN and missing values are left empty."""
    rows, text = list(rows), io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows({key: _inert(value) for key, value in row.items() if value == value} for row in rows)
    return text.getvalue().encode(errors="replace")


def _text(values: Iterable[Any]) -> Array:
    return np.array([_quoted(_inert(one)) if isinstance(one, str) else str(one) for one in values], object)


def _inert(value: Any) -> Any:
    """A spreadsheet would take a name such as =A1 for a formula, so it gets an apostrophe."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else value


def _quoted(text: str) -> str:
    return '"{}"'.format(text.replace('"', '""')) if any(mark in text for mark in ',"\r\n') else text
