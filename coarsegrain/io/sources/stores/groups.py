"""Choose among the groups of a NetCDF file, a Zarr store or a DataTree."""

from collections.abc import Mapping, Sequence
from functools import reduce

from coarsegrain.errors import InputError, nearest
from coarsegrain.io.conventions import recognise
from coarsegrain.io.conventions.convention import Reading, VariableIndex
from coarsegrain.io.detect.velocities import choose_velocities
from coarsegrain.io.formats.variable import SourcePart, SourceVariable
from coarsegrain.settings.source import SourceSettings


def velocities(parts: list[SourcePart], settings: SourceSettings) -> tuple[SourceVariable, ...]:
    """The variables u and v that would be read, or an empty tuple if there is no such pair."""
    files = VariableIndex(parts)
    try:
        us, vs = choose_velocities(Reading(files, settings, recognise(files, settings.model)))
    except InputError:
        return ()
    return us[0], vs[0]


def chosen_groups(
    groups: Mapping[str, SourcePart], wanted: Sequence[str], settings: SourceSettings, top: str = ""
) -> list[SourcePart]:
    """Choose the groups `wanted`. By default, choose `top` if it holds the flow, or else all groups below it."""
    top = top or min(groups, key=len)
    where = groups[top].name
    if wanted:
        names = [
            name if name in groups else f"{top}/{name}".strip("/") for name in (w.strip("/") for w in wanted)
        ]
        for name in set(names) - groups.keys():
            others = [path for path in groups if path != top]
            remedy = nearest(name, others) if others else "It has no groups."
            raise InputError(f"{where} has no group '{name}'. {remedy}")
        return [_inheriting(groups, name) for name in names]
    below = {name: _inheriting(groups, name) for name in groups if _is_within(name, top)}
    flows = sorted(name for name, part in below.items() if velocities([part], settings))
    if top in flows:
        return [below[top]]
    if len(flows) > 1:
        raise InputError(
            f"{where} holds velocities in several groups. Choose with --group: {', '.join(flows)}."
        )
    return [part for name, part in below.items() if groups[name].variables] or [below[top]]


def _is_within(name: str, outer: str) -> bool:
    return not outer or f"{name}/".startswith(f"{outer}/")


def _inheriting(groups: Mapping[str, SourcePart], name: str) -> SourcePart:
    """A group with what it inherits from all the groups above it, such as coordinates."""
    lineage = sorted((path for path in groups if _is_within(name, path)), key=len, reverse=True)
    return reduce(SourcePart.inheriting, (groups[path] for path in lineage))
