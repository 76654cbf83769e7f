"""How a family of models names and places things, and the state of one attempt to read the input."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, Literal, TypeVar

from coarsegrain.errors import InputError, nearest
from coarsegrain.grid.flow import QKind, Stagger
from coarsegrain.grid.seams import Edge
from coarsegrain.io.formats.variable import SourcePart, SourceVariable
from coarsegrain.settings.source import SourceSettings

Found = TypeVar("Found")


class VariableIndex:
    """The variables of all of the input's files, looked up by name."""

    def __init__(self, parts: list[SourcePart]) -> None:
        self.parts = parts
        self.variables: dict[str, list[SourceVariable]] = defaultdict(list)
        self.attrs = {name: value for part in reversed(parts) for name, value in part.attrs.items()}
        for part in parts:
            for name, variable in part.variables.items():
                self.variables[name].append(variable)
        self.variables = dict(self.variables)
        self.dims = {dim for same in self.variables.values() for dim in same[0].dims}
        self._folded = {name.lower(): name for name in self.variables}

    def __str__(self) -> str:
        more = len(self.parts) - 1
        return self.parts[0].name + (f" and {more} more file{'s' * (more > 1)}" if more else "")

    def named(self, name: str) -> list[SourceVariable]:
        """The variable in each part that has it. Case matters only where it tells two names apart."""
        return self.variables.get(name) or self.variables.get(self._folded.get(name.lower(), ""), [])

    def has(self, *names: str) -> bool:
        return any(name in self.variables for name in names)

    def mentions(self, word: str) -> bool:
        """Whether the attributes that say what wrote a file hold this word."""
        keys = ("source", "title", "type", "history", "model", "institution")
        return any(word.lower() in str(self.attrs.get(key, "")).lower() for key in keys)


@dataclass(frozen=True)
class StatedFacts:
    """What the input states outside its arrays. Pairs are (y, x)."""

    viscosity: float | None = None
    constants: Mapping[str, Any] = field(default_factory=dict)
    wraps: tuple[bool, bool] = (False, False)  # believed only if the flow is continuous there: files get cut
    overlap: tuple[int, int] = (0, 0)  # cells repeated on an axis that wraps
    walls: tuple[bool, bool] = (False, False)  # the face that the files lack is a wall, if the first is
    faces: tuple[int, ...] = ()  # the number of each, if several are stacked along y
    seams: Mapping[Edge, Edge] | None = None  # which sides of those faces meet, if that is stated
    has_land: bool = True
    is_as_built: bool = False  # no axis was reversed, whichever way it points
    coordinate_units: str | None = None
    index_axes: bool = False  # the 1-D axes count cells, whatever units they state
    names: Mapping[str, str] = field(default_factory=dict)  # in place of the convention's, for some roles
    y0: float = 0.0  # where f is f0
    f_of_latitude: bool = True  # on a sphere, if nothing else gives it
    rotation: float = 7.2921e-5
    radius: float = 6.371e6


@dataclass(frozen=True)
class Convention:
    """How one family of models names and places its variables.

    `names` gives the usual names for each of these roles, best first and separated by spaces:

    x, y, dx, dy, area, coriolis, angle, inverse_dx, inverse_dy   at cell centres
    x_u, y_u, dx_u, dy_u, x_v, y_v, dx_v, dy_v                    at the velocities' points
    {x,y,dx,dy,area,coriolis}_corner                              at corners
    mask (positive in water), wet_levels (how many hold water), floor (the depth of the sea floor)
    first_level (the first that holds water, from 1), drying (a mask that changes with time)
    open_u, open_v (positive on faces that water crosses)
    open_fraction (of each cell's thickness, as open_u and open_v are of each face's)
    layer_thickness, layer_thickness_u, layer_thickness_v         of each cell or face, at each time
    thickness, thickness_u, thickness_v                           the same at rest, or of each whole level
    interface_heights (of each cell's interfaces, at each time)
    depth, interfaces                                             along the levels
    temperature, salinity and the other scalars of a Flow
    """

    title: str
    recognise: Callable[[VariableIndex], bool]
    pairs: str  # "u,v" of each pair of velocities, best first
    stagger: Stagger = "A"
    side: Literal["sw", "ne"] | None = None  # where u and v lie, from the cell with their index
    names: Mapping[str, str] = field(default_factory=dict)
    east_north: str = ""  # the names of u that are not along the grid; all of the other pairs are
    length: str | None = None  # the unit of length, where a variable states none
    shares_dims: bool = False  # u and v are staggered even when their dimensions are the same
    may_overlap: bool = False  # periodic output may repeat columns without saying so
    may_have_halos: bool = False  # on any axis, and of any width
    may_be_in_situ: bool = False  # the standard names of in-situ temperature and density are believed
    titles_runs: bool = False  # the attribute `title` is the name of the run
    proleptic: bool = False  # its "gregorian" calendar has no Julian part
    nominal_axes: bool = False  # 1-D longitudes and latitudes need not be the true ones
    upward: bool = False  # the vertical coordinate, or else the index, rises toward the surface
    levels: Literal["layer", "terrain", "unknown"] = "unknown"  # what a level is if it has no depth
    layers: str = ""  # vertical coordinates whose depths are nominal: layers move, and vanish at the floor
    q_kind: QKind = "unknown"  # as in a Flow
    facts: Callable[["Reading", SourceVariable], StatedFacts] = lambda reading, u: StatedFacts()

    def stating(self, **facts: Any) -> "Convention":
        """The same convention, with these fields of `StatedFacts` in place of what the input says."""
        return replace(self, facts=lambda reading, u: replace(self.facts(reading, u), **facts))


@dataclass
class Reading:
    """The state of one attempt to read the input: its files and settings, and what has been used and assumed."""

    files: VariableIndex
    settings: SourceSettings
    convention: Convention
    facts: StatedFacts = field(default_factory=StatedFacts)
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    used: dict[str, list[SourceVariable]] = field(default_factory=dict)
    unread: dict[str, InputError] = field(default_factory=dict)  # as in a Flow
    absent_levels: dict[str, tuple[int, ...]] = field(default_factory=dict)  # as in a Flow
    repeated_axes: dict[str, tuple[str, ...]] = field(default_factory=dict)  # as in an Opening
    changing: set[str] = field(default_factory=set)  # the roles that are read anew for each snapshot
    surface_height: float | None = None  # on a vertical axis that is positive up, in metres
    found: dict[tuple[Any, SourceVariable], Any] = field(default_factory=dict)  # see `cached_per_variable`

    def quiet(self) -> "Reading":
        """A copy whose notes are dropped, for files about which u's have said enough."""
        return replace(self, assumptions=[], warnings=[])

    def assume(self, sentence: str) -> None:
        if sentence not in self.assumptions:
            self.assumptions.append(sentence)

    def warn(self, sentence: str) -> None:
        if sentence not in self.warnings:
            self.warnings.append(sentence)

    def chosen(self, role: str) -> str | None:
        """The name that the user gave for a role."""
        return (self.settings.variables or {}).get(role)

    def is_left_out(self, role: str) -> bool:
        """True if the user gave the name "none" for a role."""
        return (self.chosen(role) or "").lower() == "none"

    @property
    def mask_choice(self) -> str:
        """The setting `mask` in lower case, or "" if it is not set."""
        return (self.settings.mask or "").lower()

    def follows(self, convention: Convention) -> bool:
        """True if the input has this convention, or a copy of it that an xgcm.Grid or a face has amended."""
        return self.convention.title == convention.title

    def require(self, name: str, setting: str) -> list[SourceVariable]:
        if found := self.files.named(name):
            return found
        raise InputError(
            f"{setting}: there is no '{name}' in {self.files}. {nearest(name, self.files.variables)}"
        )

    def candidates(self, role: str) -> Iterable[list[SourceVariable]]:
        """Each name that may play a role, best first, as the list of its variables in the files that hold it."""
        if name := self.chosen(role):
            return [] if self.is_left_out(role) else [self.require(name, f"variables {role}={name}")]
        names = self.facts.names.get(role, self.convention.names.get(role, ""))
        return filter(None, map(self.files.named, names.split()))

    def find(self, role: str, least_dims: int = 0) -> SourceVariable | None:
        """The best variable for a role that does not change with time, or None."""
        return next((same[0] for same in self.candidates(role) if len(same[0].dims) >= least_dims), None)

    def use(self, role: str, *variables: SourceVariable) -> None:
        """Record the variables that play a role, for `inspect` and for the fingerprint."""
        self.used[role] = list(variables)


def cached_per_variable(
    function: Callable[[Reading, SourceVariable], Found],
) -> Callable[[Reading, SourceVariable], Found]:
    """Compute a result once for each variable of a reading, since the input may have thousands of files."""

    @wraps(function)
    def recall(reading: Reading, variable: SourceVariable) -> Found:
        if (function, variable) not in reading.found:
            reading.found[function, variable] = function(reading, variable)
        return reading.found[function, variable]

    return recall
