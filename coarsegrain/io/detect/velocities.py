"""Choose the two velocity components and their files, find their units, and check a sample of their values."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import FASTEST, Array, Levels
from coarsegrain.io.conventions.convention import Reading, VariableIndex
from coarsegrain.io.conventions.realistic import CF
from coarsegrain.io.detect.axes import axes_of, axis_by_name, refuse_unstructured
from coarsegrain.io.detect.horizontal.indexing import Indexing
from coarsegrain.io.detect.times import choose_stream, sampling_of
from coarsegrain.io.detect.vertical import is_at_surface
from coarsegrain.io.formats.variable import NOT_A_SPEED, SourcePart, SourceVariable, absurd_share
from coarsegrain.io.lazy.fields import StoredField
from coarsegrain.io.lazy.planes import sample
from coarsegrain.settings.parsing.quantities import stated_factor

_STANDARD = re.compile(
    r"(surface_)?(geostrophic_)?(eastward_sea_water|sea_water_(surface_)?x)_velocity"
    r"(_at_u_location|_assuming_\w+)?"
)
_HEIGHTS = "adt zos ssh sossheig surf_el ETAN Eta eta_t sea_level zeta sla ssha"  # best first
_STANDARD_HEIGHTS = [f"sea_surface_height{datum}" for datum in ("", "_above_geoid", "_above_sea_level")]
_PARTNERS = (("eastward", "northward"), ("_x_", "_y_"), ("_u_", "_v_"))
_FAST = FASTEST / 2  # m/s; faster than any current that fills a thousandth of a grid
_SLOW = 0.02  # m/s; some of any surface current is faster
_SAMPLED = 1500  # cells along each axis


class _NoVelocities(InputError):
    """Neither component was found, or the user asked for geostrophic ones."""


def choose_velocities(reading: Reading) -> tuple[list[SourceVariable], list[SourceVariable]]:
    """u and v, each as its variable in every file that is to be read.

    Where the input has only sea-surface height, both are one list, of that height.
    """
    try:
        u_name, v_name = _choose_names(reading)
    except _NoVelocities:
        if heights := _sea_surface_heights(reading):
            return heights, heights
        raise
    u, v = reading.require(u_name, f"variables u={u_name}"), reading.require(v_name, f"variables v={v_name}")
    if u is v:
        raise InputError(f"u and v are both '{u_name}'. Name two variables: --variables u=NAME,v=NAME.")
    u, v = (choose_stream(reading, _maps(reading, same)) for same in (u, v))
    if (sampling := sampling_of(reading, u[0])) != "snapshot":
        why = "the file's name suggests it"
        if u[0].text("online_operation"):
            why = "NEMO labels thickness-weighted means as instantaneous"
        verdict = "are time means" if sampling == "mean" else f"may be time means: {why}"
        reading.warn(
            f"The velocities {verdict}. Averaging removes fast eddies, so the eddy terms are understated."
        )
    if _is_anomaly(u[0]):
        reading.warn(f"{u_name} is an anomaly: the mean flow, and its part in the eddy terms, is missing.")
    if u_name == "ubar":
        reading.warn("ubar is a mean over the depth, so eddies that vary with depth are missing.")
    return u, v


def _maps(reading: Reading, variables: list[SourceVariable]) -> list[SourceVariable]:
    """Leave out stations and floats, which use the same names as maps."""
    maps = [variable for variable in variables if axes_of(reading, variable).has_map]
    if 0 < len(maps) < len(variables):
        name = next(variable for variable in variables if variable not in maps).part.basename
        reading.assume(f"Files whose velocities are not maps, such as {name}, are left out.")
    return maps or variables


def _is_anomaly(variable: SourceVariable) -> bool:
    return variable.text("standard_name").endswith("sea_level_for_geoid")


def _choose_names(reading: Reading) -> tuple[str, str]:
    files, convention = reading.files, reading.convention
    own = [tuple(pair.split(",")) for pair in convention.pairs.split()]
    known = own + [tuple(pair.split(",")) for pair in CF.pairs.split()] + _standard_pairs(reading)
    u_name, v_name = reading.chosen("u"), reading.chosen("v")
    if reading.chosen("ssh") and not reading.is_left_out("ssh"):
        if u_name or v_name:
            raise InputError("variables: ssh takes the place of u and v. Name either, but not both.")
        raise _NoVelocities(
            f"'{reading.chosen('ssh')}' is not a horizontal field of heights. Name another variable as ssh."
        )
    if u_name and v_name:
        return u_name, v_name

    def spelled(name: str) -> str | None:
        return next((variable.name for variable in files.named(name)[:1] if variable.dims), None)

    found = list(dict.fromkeys((spelled(u), spelled(v)) for u, v in known))
    pairs = [(u, v) for u, v in found if u and v]
    if u_name or v_name:
        given = reading.require(u_name or v_name or "", "variables")[0].name
        pairs = [pair for pair in pairs if pair[0 if u_name else 1] == given]
        if not pairs:
            raise InputError(f"No other component matches '{given}'. Name both: --variables u=NAME,v=NAME.")
    if not pairs:
        raise _no_pair(reading, found)
    # An anomaly, a tide or a depth mean stands in only where the whole flow is absent.
    pairs = [pair for pair in pairs if not _is_anomaly(files.named(pair[0])[0])] or pairs
    if len(pairs) > 1 and (reading.follows(CF) or not any(spelled(u) == pairs[0][0] for u, _ in own)):
        readings = " or ".join(f"--variables u={u},v={v}" for u, v in pairs)
        raise InputError(f"{files} holds more than one pair of velocities. Choose: {readings}.")
    others = [(u, v) for u, v in found if u and v and (u, v) != pairs[0]]
    if others and not (u_name or v_name):
        reading.assume(
            f"The velocities are {' and '.join(pairs[0])}. The input also contains "
            f"{'; '.join(map(' and '.join, others))} (select with --variables u={others[0][0]},v={others[0][1]})."
        )
    return pairs[0]


def _standard_pairs(reading: Reading) -> list[tuple[str, ...]]:
    by_standard_name = defaultdict(list)
    for name, same in reading.files.variables.items():
        described = same[0].text("standard_name") or re.sub(r"\s*\(.*", "", same[0].text("long_name"))
        by_standard_name[described].append(name)
    pairs: list[tuple[str, ...]] = []
    for standard_name, names in list(by_standard_name.items()):
        partner = standard_name
        for east, north in _PARTNERS:
            partner = partner.replace(east, north)
        if _STANDARD.fullmatch(standard_name):
            partners = sorted(by_standard_name[partner]) + [""] * len(names)
            pairs += zip(sorted(names), partners, strict=False)
        elif re.search(r"northward_sea_water_velocity$|sea_water_y_velocity$", standard_name):
            pairs += [("", name) for name in names]
    return pairs


def _no_pair(reading: Reading, found: list[tuple[str | None, str | None]]) -> InputError:
    files = reading.files
    for u, v in found:
        if name := u or v:
            has, lacks = ("u", "v") if u else ("v", "u")
            return InputError(
                f"Only one velocity component was found: {has} is {files.named(name)[0]}, but there is no {lacks}. "
                f"Add the file that contains {lacks} as another input, or name both: --variables u=NAME,v=NAME."
            )
    refuse_unstructured(files)
    if any(name.startswith("pickup") for name in files.attrs.get("listing", ())):
        return InputError(
            f"No velocities (u and v) were found in {files}. MITgcm's pickup files are restarts, and are not "
            "read. Write U and V with dumpFreq or the diagnostics package."
        )
    names = [name for name, same in files.variables.items() if len(same[0].dims) >= 2]
    listed = ", ".join(names[:20]) + (", …" if len(names) > 20 else "")
    return _NoVelocities(
        f"No velocities (u and v) were found in {files}, which holds {listed or 'no maps'}. "
        "Add the files that hold them, or name them: --variables u=NAME,v=NAME. For geostrophic velocities, "
        "name the sea-surface height: --variables ssh=NAME."
    )


def _sea_surface_heights(reading: Reading) -> list[SourceVariable]:
    """The height in each of its files, labelled so that it is read as an unstaggered velocity would be."""
    files = reading.files
    found = list(reading.candidates("ssh"))
    if not reading.chosen("ssh"):
        found += filter(None, map(files.named, _HEIGHTS.split()))
        found += [
            same for same in files.variables.values() if same[0].text("standard_name") in _STANDARD_HEIGHTS
        ]
        found.sort(key=lambda same: _is_height_anomaly(same[0]))
    for same in found:
        is_map = all(axes_of(reading, same[0])[2:]) and same[0].size(axes_of(reading, same[0]).z) == 1
        units = same[0].text("units") or ("" if same[0].name == "zeta" else "m")  # zeta may be vorticity
        if is_map and stated_factor(units, 1):
            break
    else:
        return []
    pieces = choose_stream(reading, _maps(reading, same))
    if reading.settings.units or reading.settings.stagger not in (None, "A") or reading.settings.components:
        raise InputError(
            f"The velocities are derived from {pieces[0]}, so --units, --stagger and --components do not apply. "
            "Leave them out."
        )
    usual = reading.convention.length or "m"
    if not pieces[0].text("units"):
        reading.assume(f"'{pieces[0].name}' states no units, so {usual} is assumed.")
    if _is_height_anomaly(pieces[0]):
        reading.warn(
            f"{pieces[0].name} is an anomaly: the mean flow, and its part in the eddy terms, is missing."
        )
    return [replace(one, attrs=one.attrs | {"units": f"{one.text('units') or usual}/s"}) for one in pieces]


def _is_height_anomaly(height: SourceVariable) -> bool:
    name = height.name.lower()
    if name in ("eta", "etan"):  # MITgcm calls the whole height an anomaly
        return False
    return name in ("sla", "ssha") or "anomaly" in height.text("long_name").lower()


def stated_speed_factor(reading: Reading, variable: SourceVariable) -> float | None:
    """The factor that turns a velocity into m/s, or None if nothing states its units."""
    units = reading.settings.units or variable.text("units")
    if units:
        if (factor := stated_factor(units, 1, -1)) is None:
            raise InputError(f"{variable} has the unknown units '{units}'. Set --units, such as m/s or cm/s.")
        return factor
    for quoted in re.findall(r"[(\[](.*?)[)\]]", variable.text("long_name")):
        if factor := stated_factor(quoted, 1, -1):
            reading.assume(f"The velocities have no units attribute, so their long_name gives {quoted}.")
            return factor
    if length := reading.convention.length:
        reading.assume(
            f"The velocities state no units, so {length}/s is assumed, as is usual for {reading.convention.title}."
        )
        return stated_factor(length, 1)
    return None


def check_unstated_units(reading: Reading, pieces: list[SourceVariable]) -> None:
    """Refuse to assume units for some of the velocities if the others state different ones."""
    bare = next((one for one in pieces if not one.text("units")), None)
    if bare and len({stated_speed_factor(reading, one) or 1.0 for one in pieces}) > 1:
        raise InputError(
            f"{bare} states no units, and those that would be assumed differ from the other velocities'. "
            "Add its units attribute, or set --units if they all have the same."
        )


def stated_components(reading: Reading, u: SourceVariable) -> str | None:
    """Whether velocities at one point are along the "grid" or "east-north"; None if nothing says."""
    convention = reading.convention
    if reading.settings.components:
        return reading.settings.components
    if u.name in convention.east_north.split():
        return "east-north"
    for described in (u.text("standard_name"), u.text("long_name"), u.name):
        if re.search(r"(?<![a-z])(x|i|xi)(?![a-z])", described.lower()):
            return "grid"
        if "east" in described.lower():
            return "east-north"
    # Models call their first component zonal whichever way the grid points.
    if convention.stagger != "A" and any(pair.startswith(f"{u.name},") for pair in convention.pairs.split()):
        return "grid"
    return "east-north" if "zonal" in u.text("long_name").lower() else None


def leave_out_strips(reading: Reading) -> None:
    """Leave out files one cell wide, such as open-boundary input, which may use the velocities' names."""
    parts = reading.files.parts
    strips = dict.fromkeys(filter(_is_strip, parts))
    if not strips or len(strips) == len(parts):
        return
    others = VariableIndex([part for part in parts if part not in strips])
    names = [reading.chosen("u") or pair.partition(",")[0] for pair in reading.convention.pairs.split()]
    if any(map(others.named, names)):
        reading.files = others
        name = next(iter(strips)).basename
        reading.assume(
            f"Files that are one cell wide, such as {name}, are left out: they are boundaries or sections."
        )


def _is_strip(part: SourcePart) -> bool:
    shapes = (
        [n for dim, n in variable.sizes.items() if axis_by_name(dim) in ("x", "y")]
        for variable in part.variables.values()
    )
    return max((min(shape) for shape in shapes if len(shape) == 2), default=2) < 2


def survey_speeds(
    indexing: Indexing, velocities: list[StoredField], levels: Levels, factors: list[float | None]
) -> list[tuple[float, ...]]:
    """Check a sample of u and v, and return the undeclared fill values of each.

    `factors` convert the stated units of each file into m/s, and are None where a file states none.
    """
    reading = indexing.reading
    last = np.array([len(velocities[0].time_chunks) - 1])
    # Where the top level has no land, the furthest from it has.
    picks = np.array(list(dict.fromkeys([levels.top, levels.count - 1 if levels.top == 0 else 0])))
    window = sample(indexing.shape, _SAMPLED)
    raw = [replace(field, limit=np.inf).read(last, picks, *window)[0] for field in velocities]
    _refuse_swapped_bytes(indexing, raw[0][0])
    values = [np.where(np.abs(one) < NOT_A_SPEED, one, np.nan) for one in raw]
    fills: list[tuple[float, ...]] = [(), ()] if reading.mask_choice == "none" else _fills(values)
    if found := sorted({fill for own in fills for fill in own}):
        reading.assume(
            f"A velocity of exactly {' or '.join(f'{fill:.6g}' for fill in found)} m/s is assumed to be an "
            "undeclared fill value, and is treated as missing."
        )
    top = np.concatenate([one[0][~np.isin(one[0], own)] for one, own in zip(values, fills, strict=True)])
    is_shallow = is_at_surface(levels) or levels.depth is None
    _check_units(indexing, np.abs(top[np.isfinite(top)]), factors, is_shallow)
    return fills


def _refuse_swapped_bytes(indexing: Indexing, values: Array) -> None:
    """Bytes in the wrong order give every size of number, where a fill value gives one."""
    distinct = np.unique(values[sample(values.shape, 200)])
    distinct = distinct[np.isfinite(distinct)]
    is_wide = (np.abs(distinct) > NOT_A_SPEED).mean() > 0.2 if distinct.size > 20 else False
    if is_wide and absurd_share(distinct) > 0.3:
        raise InputError(
            f"{indexing.u} contains numbers of every magnitude, up to {np.abs(distinct).max():.1g}, which are not "
            "velocities. The likely cause is a wrong byte order or precision: write or convert the file again."
        )


def _fills(values: list[Array]) -> list[tuple[float, ...]]:
    """A fill is the least or the greatest value, repeated: far beyond the rest, or in one patch of u and of v."""
    found: list[list[float]] = [[], []]
    patches: list[list[tuple[float, Array]]] = [[], []]
    for one, fills, own in zip(values, found, patches, strict=True):
        for extreme in (np.fmin, np.fmax):
            value = float(extreme.reduce(one, None))
            if not abs(value) > 0 or np.count_nonzero(holds := one == value) < 2:
                continue
            others = one[~holds & np.isfinite(one) & (one != 0)]
            if not others.size or others.min() == others.max():
                continue
            usual = np.median(np.abs(others))
            if abs(value) > max(_FAST, 2 * abs(extreme.reduce(others)), 10 * usual):
                fills.append(value)
            elif abs(value) > 3 * usual:  # an even current under an eddy is not so large
                own.append((value, _patch_interiors(holds)))
    for u_value, u_patch in patches[0]:
        for v_value, v_patch in patches[1]:
            if (u_patch & v_patch).any():
                found[0].append(u_value)
                found[1].append(v_value)
    return [tuple(fills) for fills in found]


def _patch_interiors(flags: Array) -> Array:
    """True at the middle of each square of 3 × 3 flags."""
    flags = flags[:, 2:] & flags[:, 1:-1] & flags[:, :-2]
    return flags[..., 2:] & flags[..., 1:-1] & flags[..., :-2]


def _check_units(indexing: Indexing, speeds: Array, factors: list[float | None], is_shallow: bool) -> None:
    reading = indexing.reading
    fastest = float(np.quantile(speeds, 0.999)) if speeds.size else 0.0
    are_centimetres = not reading.settings.units and all(factor and factor < 0.1 for factor in factors)
    if None in factors:
        if fastest > _FAST:
            raise InputError(
                f"{indexing.u} states no units and reaches {fastest:.3g}, which could be m/s or cm/s. "
                "Set --units m/s or --units cm/s."
            )
        reading.assume("The velocities state no units, so m/s is assumed (see --units).")
    elif fastest > _FAST and np.median(speeds[speeds > 0]) > _FAST / 5:
        reading.warn(
            f"The velocities reach {fastest:.3g} m/s, which is unrealistic. Their units are probably wrong: "
            "if they are centimetres per second, set --units cm/s."
        )
    elif is_shallow and 0 < fastest < _SLOW and are_centimetres:
        reading.warn(
            f"The top level's velocities reach only {fastest:.2g} m/s in the units that the files state. "
            "If they were already converted, set --units m/s."
        )
