"""The settings that choose data and override what is detected. None means that the input decides."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from coarsegrain.errors import InputError, nearest
from coarsegrain.settings.declaration import Settings, setting, switch
from coarsegrain.settings.parsing.kinds import STORAGE_OPTIONS, TEXT, Kind, choice, number, pairs, several
from coarsegrain.settings.parsing.names import normalise_keys
from coarsegrain.settings.parsing.quantities import in_range, list_items, parse_length, si_factor
from coarsegrain.settings.parsing.selection import LEVELS, REGION, TIMES

MODELS = ("mitgcm", "nemo", "mom6", "mom5", "pop", "roms", "hycom", "oceananigans", "pyqg", "qg", "cf")
SCALARS: tuple[str, ...] = (
    *("pressure", "temperature", "salinity", "density", "buoyancy", "tracer", "w"),
    *("streamfunction", "q", "q_forcing", "q_dissipation"),
)
_GRID_ROLES = ("x", "y", "dx", "dy", "area", "angle", "coriolis", "time", "level")
ROLES = ("u", "v", "ssh", *SCALARS, "thickness", *_GRID_ROLES)


def _roles(given: dict[str, Any]) -> dict[str, str]:
    names = normalise_keys(given, "variables")
    for role in names.keys() - set(ROLES):
        raise InputError(f"'{role}' is not a role. {nearest(role, ROLES)}")
    return {role: "none" if name is None else str(name) for role, name in sorted(names.items())}


def _speed_units(value: Any) -> str:
    if si_factor(str(value), 1, -1) is None:
        raise InputError(f"'{value}' is not a unit of speed. Write it like m/s, cm/s or km/day.")
    return str(value)


def _spacing(value: Any) -> tuple[float, float]:
    sizes = [in_range(parse_length(item)) for item in list_items(value)]
    # "7,5km" is a decimal comma, not 7 m by 5 km.
    if len(sizes) > 2 or min(sizes) <= 0 or max(sizes) > 50 * min(sizes):
        raise InputError(f"'{value}' is not a cell size. Write it like 7.5km, or 7.5km,5km for x and y.")
    return sizes[0], sizes[-1]


def _entries(value: Any) -> str | tuple[str, ...]:
    """A single text is not split at commas, since only the catalog knows whether they belong to a name."""
    names = tuple(dict.fromkeys(map(TEXT.read, value if isinstance(value, list | tuple) else [value])))
    if not names:
        raise InputError("Give the name of an entry.")
    return names[0] if len(names) == 1 else names


def _query(value: Any) -> dict[str, list[Any]]:
    """A column that is named twice may have either value."""
    query: dict[str, list[Any]] = {}
    for piece in value if isinstance(value, list | tuple) else [value]:
        is_text = isinstance(piece, str) and not piece.lstrip().startswith("{")
        for pair in re.split(r",(?=\s*[\w.-]+\s*=)", piece) if is_text else [piece]:
            for column, wanted in pairs().read(pair).items():
                query.setdefault(column, []).extend(list_items(wanted))
    return query


@dataclass(frozen=True, kw_only=True)
class DataChoice(Settings):
    depth: tuple[float, ...] | None = setting(
        "METRES,…",
        several(Kind(lambda depth: abs(in_range(parse_length(depth))), "float | str")),
        "Read the level nearest to each depth. The sign is ignored.",
    )
    level: tuple[int, ...] | Literal["all"] | None = setting(
        "INDEX,…",
        LEVELS,
        "Read levels by their index from 0, such as 2 or 0,2 or 0-3 or all.",
        "the top level",
    )
    time: str | None = setting(
        "START:STOP[:STEP]",
        TIMES,
        "The snapshots to read, by index (excluding STOP) or by date (including STOP).",
        "all",
    )
    region: str | None = setting(
        "AXIS=FROM:TO,…",
        REGION,
        "The window to read, such as i=10:90,j=0:50, x=100km:900km or lon=-40:-20,lat=30:45. "
        "Add face=2 to select one face of an LLC or cubed-sphere grid.",
        "the whole grid",
    )
    viscosity: float | None = setting(
        "M2/S",
        number("100, in m²/s", "not negative", metres=2, seconds=-1),
        "The model's Laplacian viscosity.",
        "from the input, else 0",
    )
    periodic: str | None = setting(
        "AXES",
        choice(("x", "y", "xy", "none"), yx="xy", false="none", no="none"),
        "The periodic axes: x, y, xy or none.",
        "detected",
    )
    group: tuple[str, ...] | None = setting(
        "PATH,…",
        several(TEXT),
        "The groups to read, in NetCDF, Zarr or a DataTree.",
        "those that contain the velocities",
    )
    entry: str | tuple[str, ...] | None = setting(
        "NAME,…",
        Kind(_entries, "str | Iterable[str]"),
        "The entry to read from an intake catalog. Several entries form one data set.",
    )
    parameters: dict[str, Any] | None = setting("NAME=VALUE,…", pairs(), "The parameters of that entry.")
    query: dict[str, list[Any]] | None = setting(
        "COLUMN=VALUE,…",
        Kind(_query, "str | Mapping[str, Any]"),
        "The search in an intake-esm catalog, such as source_id=GFDL-CM4,variable_id=uo,vo.",
    )
    trust_catalog: bool = switch("Let a catalog run its shell commands and import the modules that it names.")
    storage_options: dict[str, Any] | None = setting(
        "NAME=VALUE,…",
        STORAGE_OPTIONS,
        "The fsspec options for URLs, as pairs or JSON. They are never stored.",
        is_secret=True,
    )


@dataclass(frozen=True, kw_only=True)
class Overrides(Settings):
    model: str | None = setting(
        "NAME", choice(MODELS, croco="roms"), f"The model whose conventions apply: {', '.join(MODELS)}."
    )
    variables: dict[str, str] | None = setting(
        "ROLE=NAME,…",
        pairs(_roles),
        f"The variable for each role, such as u=uo,v=vo. Use none to ignore one. The roles are {', '.join(ROLES)}.",
    )
    stagger: str | None = setting(
        "GRID",
        choice(("A", "B", "C", "B-sw", "B-ne", "C-sw", "C-ne")),
        "The Arakawa grid: A, B or C. Add -sw or -ne if u and v lie south-west or north-east of their cell.",
    )
    components: str | None = setting(
        "AXES", choice(("grid", "east-north")), "The directions of u and v: grid or east-north."
    )
    units: str | None = setting("UNITS", Kind(_speed_units, "str"), "The units of u and v, such as cm/s.")
    coordinate_units: str | None = setting(
        "UNITS",
        choice(("m", "km", "cm", "degrees")),
        "The units of the horizontal coordinates: m, km, cm or degrees.",
    )
    spacing: tuple[float, float] | None = setting(
        "DX[,DY]", Kind(_spacing, "float | str | Iterable[float]"), "A uniform cell size, such as 7.5km."
    )
    mask: str | None = setting(
        "NAME",
        TEXT,
        "A variable that is 0 on land. Or a rule: land is where the velocities are missing, where they are missing "
        "or always 0 (zeros), or nowhere (none).",
    )
    f0: float | None = setting(
        "1/S", number("1e-4, in 1/s", "any", seconds=-1), "The Coriolis parameter at y = 0."
    )
    beta: float | None = setting(
        "1/(M S)",
        number("2e-11, in 1/(m s)", "any", metres=-1, seconds=-1),
        "The gradient of the Coriolis parameter along y.",
    )
    time_step: float | None = setting(
        "SECONDS",
        number("1200, in seconds", seconds=1),
        "The model's time step, for MITgcm output that lacks its namelist.",
    )


@dataclass(frozen=True, kw_only=True)
class SourceSettings(Overrides, DataChoice):
    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        for role in normalise_keys(given).keys() & set(ROLES) - set(cls.names()):
            raise InputError(
                f"There is no setting '{role}'. Name a variable with the setting 'variables', as {role}=NAME."
            )
        return super().parse(given)

    def check(self) -> None:
        if self.depth is not None and self.level is not None:
            raise InputError("Both depth and level are set, but only one can select the levels. Keep one.")
