"""What can be said only once the statistics are in: warnings, how much ocean has a value, and what would help."""

from collections.abc import Iterator, Sequence

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.stats import regression
from coarsegrain.workflows.offline.reduction.summaries import Summaries
from coarsegrain.workflows.offline.setup.assumptions import listed
from coarsegrain.workflows.offline.setup.resolved import DiagnosisSetup

LOW_SHARE = 0.8
# When more of the variance lies between blocks, each holds under about two independent snapshots.
MOST_BETWEEN_BLOCKS = 0.4


def of_holes(labels: list[str]) -> Iterator[str]:
    if labels:
        yield (
            f"Missing or infinite values lie in the water in {len(labels)} snapshot{'s' * (len(labels) > 1)}: "
            f"{listed(labels)}. The cells that they touch leave those snapshots out, and their `count` is lower."
        )


def of_statistics(setup: DiagnosisSetup, summaries: Summaries) -> Iterator[str]:
    analysis, blocks = summaries.analysis, len(summaries.sums.values) - 1
    for closure in setup.closures:
        places = {target: at for (name, target), at in analysis.entries.items() if name == closure.name}
        sums, targets = summaries.sums.select(sample=0, pair=list(places.values())), np.array(list(places))
        empty, cells = sums["seen"] == 0, sums["cells"][:1]
        flat = ~empty & (sums["cells"] == 0)
        for cause, flags in why_empty(summaries, list(places.values()), empty).items():
            yield (
                f"Under {analysis.scheme}, the interior is empty {_where_each(setup, targets, flags)}, so its "
                f"statistics there are NaN: {cause}"
            )
        if len(setup.flow.times) < regression.FEWEST_SNAPSHOTS:
            continue
        few = (cells > 0) & (cells.max(axis=-1, keepdims=True) < setup.choices.min_cells)
        if few.any():
            yield (
                f"Under {analysis.scheme}, no factor has {setup.choices.min_cells} interior cells, so the fit of κ to "
                f"area rests on those {_where(setup, few)}, with {cells[few].max():.0f} at most. Do not rely on it. "
                f"{more_cells(summaries)}"
            )
        if flat.any():
            yield (
                f"Under {analysis.scheme}, the correlations of {listed(targets[flat.any(axis=(1, 2))].tolist())} with "
                f"{closure.name} are NaN {_where(setup, flat)}: one of the two has no variance in time, or fewer than "
                f"{regression.FEWEST_SNAPSHOTS} snapshots have values."
            )
        slow = sums["between"] > MOST_BETWEEN_BLOCKS * sums["weight"]
        if blocks > 1 and slow[0].any():
            yield (
                f"The record is too short for reliable intervals {_where(setup, slow[:1])}: the flow changes little "
                f"within each of its {blocks} blocks of time, so they are likely too narrow. Use a longer record."
            )


def _where(setup: DiagnosisSetup, flags: Array) -> str:
    """`flags` is (target, level, factor)."""
    factors, levels = np.array(list(setup.layouts)), np.array(setup.flow.levels.chosen)
    place = f"at n = {listed(factors[flags.any(axis=(0, 1))].tolist())}"
    return place + (f" on level {listed(levels[flags.any(axis=(0, 2))].tolist())}" if len(levels) > 1 else "")


def _where_each(setup: DiagnosisSetup, targets: Array, flags: Array) -> str:
    """Names the targets too, unless all fare alike: their stencils differ in reach."""
    if (flags == flags[0]).all():
        return _where(setup, flags)
    by_place: dict[str, list[str]] = {}
    for target, own in zip(targets.tolist(), flags, strict=True):
        if own.any():
            by_place.setdefault(_where(setup, own[None]), []).append(target)
    return ", and ".join(f"for {listed(names)} {place}" for place, names in by_place.items())


def coverage(summaries: Summaries) -> str:
    """For the first closure's headline, on the first level with water, at the smallest and the largest factor."""
    (closure, target), entry = next(iter(summaries.analysis.headlines.items()))
    setup, level = summaries.setup, int(np.argmax(summaries.totals["sea"]["area"][:, 0] > 0))
    found = dict(zip(setup.layouts, np.nan_to_num(summaries.shares[entry, level]), strict=True))
    first, last = min(found), max(found)
    where = f" on level {setup.flow.levels.chosen[level]}" * (len(setup.flow.levels.chosen) > 1)
    text = (
        f"Under {summaries.analysis.scheme}{where}, {target} and the forcing of {closure} have a value in "
        "{:.0f} % of the sea's area and {:.0f} % of its kinetic energy at n = {}".format(
            *100 * found[first], first
        )
    )
    if min(share.min() for share in found.values()) > 0.995:
        return f"{text.rpartition(' in ')[0]} in all of the sea."
    if last > first:
        text += ", and {:.0f} % and {:.0f} % at n = {}".format(*100 * found[last], last)
    if found[last].min() < LOW_SHARE and (remedy := _to_the_coast(summaries)):
        margin = "; a smaller --margin then brings them into the statistics" * (setup.choices.margin > 0)
        text += f". To keep the cells near land, {remedy}{margin}"
    return f"{text}."


def more_cells(summaries: Summaries) -> str:
    """What would enlarge the interior, as a sentence."""
    setup = summaries.setup
    remedies = {
        "lower --margin": setup.choices.margin > 0,
        _to_the_coast(summaries): True,
        "choose smaller --factors": min(setup.layouts) > 2,
    }
    return _one_of([remedy for remedy, helps in remedies.items() if helps])


def why_empty(summaries: Summaries, entries: Sequence[int], empty: Array) -> dict[str, Array]:
    """Each cause with its remedy, and where among `empty`, (entry, level, factor), it holds."""
    setup, totals = summaries.setup, summaries.totals
    is_dry = totals["sea"]["area"] == 0
    has_values = summaries.shares[list(entries), ..., 0] > 0
    is_missing = ~is_dry & (totals["sea"]["known"] == 0) & ~has_values
    no_value, margin = ~is_dry & ~is_missing & ~has_values, f"{setup.choices.margin / 1e3:g} km"
    smaller = "choose smaller --factors" * (min(setup.layouts) > 2 or not no_value[..., 0].any())
    stencil = "the stencil of every coarse cell touches land, an open edge or a missing value. "
    stencil += _one_of([_to_the_coast(summaries), smaller])
    if setup.choices.margin > 0 and not totals["grid"]["inside"].any():
        stencil += f" The margin of {margin} would then leave no interior either, so lower --margin as well."
    causes = {
        "there is no water. Choose another --level or --region.": is_dry,
        "u and v are missing in all the water. Choose another --level or --time.": is_missing,
        stencil: no_value,
        f"no cell with a value lies {margin} from the coast and the edges. Lower --margin, perhaps to 0.": has_values,
    }
    return {cause: flags & empty for cause, flags in causes.items() if (flags & empty).any()}


def why_no_result(by_scheme: Sequence[Summaries]) -> str | None:
    """If no closure has a correlation with its headline, under any scheme, on any level, at any factor."""
    if any(s.sums["cells"][0, list(s.analysis.headlines.values())].any() for s in by_scheme):
        return None
    first, snapshots = by_scheme[0], len(by_scheme[0].setup.flow.times)
    entry = next(iter(first.analysis.headlines.values()))
    empty, causes = first.sums["seen"][0, [entry]] == 0, []
    if snapshots < regression.FEWEST_SNAPSHOTS:
        causes.append(
            f"they are taken over time, and need {regression.FEWEST_SNAPSHOTS} snapshots, not {snapshots}. "
            "Give a longer record."
        )
    if empty.all():
        # What keeps even the smallest factor from a value, on the level with the most water.
        level = first.totals["sea"]["area"][:, 0].argmax()
        causes += [cause for cause, flags in why_empty(first, [entry], empty).items() if flags[0, level, 0]]
    elif not causes:
        causes.append(
            f"the flow does not vary in time, or no cell has {regression.FEWEST_SNAPSHOTS} snapshots with values. "
            "Give snapshots of an eddying flow."
        )
    targets = list(dict.fromkeys(target for _, target in first.analysis.headlines))
    others = any(s.sums["cells"][0].any() for s in by_scheme)
    scored = any(s.totals["scores"]["ff"].any() for s in by_scheme if "scores" in s.totals)
    return (
        f"Every correlation and slope{f' of {listed(targets)}' * others} is NaN: {' Also, '.join(causes)}"
        + " The scores of momentum, which keep the time mean, do have values." * scored
    )


def _to_the_coast(summaries: Summaries) -> str:
    """The remedy for cells lost to land, if there are any."""
    scheme = summaries.analysis.coarsening.scheme
    if scheme.coast == "wet" or not summaries.totals["sea"]["land"].any():
        return ""
    return "add --coast wet" if "wet" in scheme.entry.coasts else "use --scheme centered with --coast wet"


def _one_of(remedies: list[str]) -> str:
    text = ", or ".join(filter(None, [*remedies, "give a larger region"]))
    return f"{text[0].upper()}{text[1:]}."
