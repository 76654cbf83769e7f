"""What can be said only once the statistics are in: warnings, how much ocean has a value, and what would help.

Each warning is given once, for all the schemes and closures to which it applies.
"""

import csv
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.physics.targets import HEADLINES
from coarsegrain.settings.offline import DiagnosisSettings
from coarsegrain.stats.jackknife import MOST_BLOCKS, SHORTEST_BLOCK
from coarsegrain.stats.regression import FEWEST_SNAPSHOTS
from coarsegrain.workflows.offline.reduction.summaries import Summaries
from coarsegrain.workflows.offline.setup.assumptions import listed, of_record

LOW_SHARE = 0.8  # of the ocean's area or energy
# When more of the variance lies between blocks, each holds under about two independent snapshots.
MOST_BETWEEN_BLOCKS = 0.4
WRONG_UNITS = 100.0  # a fitted coefficient this many times the published one, or this small a part of it
_UNITS_REMEDY = (
    "its units are the likely cause. Declare output='si' if it returns SI units, and output='per_area' if it is to "
    "be multiplied by the cell area (see coarsegrain.declare_closure)."
)


def of_holes(labels: list[str]) -> Iterator[str]:
    if labels:
        yield (
            f"Missing or infinite values lie in the water in {len(labels)} snapshot{'s' * (len(labels) > 1)}: "
            f"{listed(labels)}. The cells that they touch leave those snapshots out, and so have fewer samples."
        )


def of_statistics(by_scheme: Sequence[Summaries]) -> Iterator[str]:
    """Warnings about the target by which each closure is judged."""
    setup, reason = by_scheme[0].setup, why_no_result(by_scheme)
    if reason and reason not in setup.flow.warnings:
        yield reason
        return
    found: dict[tuple[str, str], dict[str, Array]] = defaultdict(dict)
    for summaries in by_scheme:
        for finding, flags in _findings(summaries).items():
            if flags.any():
                found[finding][summaries.analysis.scheme] = flags
    factors, levels = np.array(list(setup.layouts)), np.array(setup.flow.levels.chosen)
    for (problem, remedy), by_name in found.items():
        places: dict[str, list[str]] = defaultdict(list)
        for scheme, flags in by_name.items():
            place = f"at n = {listed(factors[flags.any(axis=0)].tolist())}"
            place += f" on level {listed(levels[flags.any(axis=1)].tolist())}" if len(levels) > 1 else ""
            places[place].append(scheme)
        where = (
            f"{place} under {listed(names)}" if by_scheme[1:] else place for place, names in places.items()
        )
        yield f"{problem} {', and '.join(where)}: {remedy}"


def _findings(summaries: Summaries) -> dict[tuple[str, str], Array]:
    """Each problem, with its cause and remedy, and where it holds, by (level, factor)."""
    setup, headlines = summaries.setup, summaries.analysis.headlines
    sums, least = summaries.sums.select(sample=0, pair=list(headlines.values())), setup.choices.min_cells
    empty, cells = sums["seen"] == 0, sums["cells"]
    findings: dict[tuple[str, str], Any] = {
        ("The interior is empty, so its statistics are NaN,", cause): flags.any(axis=0)
        for cause, flags in _why_empty(summaries, list(headlines.values()), empty).items()
    }
    findings |= _of_units(summaries)
    if len(setup.flow.times) < FEWEST_SNAPSHOTS:
        return findings
    few = (cells > 0) & (cells.max(axis=-1, keepdims=True) < least)
    remedies = ["lower --margin" * (setup.choices.margin > 0), _to_the_coast(summaries)]
    remedies.append("choose smaller --factors" * (min(setup.layouts) > 2))
    cause = f"no factor has {least} interior cells. {_one_of(remedies)}"
    findings["The fit of the coefficient to gridbox area is not reliable", cause] = few.any(axis=0)
    flat = ~empty & (cells == 0)
    # An isotropic stress forces u and v but has no curl, which is no fault.
    forcing = {closure.name: closure for closure in summaries.analysis.momentum_closures if cells.any()}
    for at, (name, _) in enumerate(headlines):
        if name in forcing:
            flat[at] &= np.isnan(summaries.scores(forcing[name])["momentum_best"][0])
    names = dict.fromkeys(name for (name, _), flags in zip(headlines, flat, strict=True) if flags.any())
    cause = f"the closure or its target has no variance in time, or under {FEWEST_SNAPSHOTS} snapshots have values."
    findings[f"The correlations of {listed(list(names))} are NaN", cause] = flat.any(axis=0)
    # A record shorter than this was warned of before the run.
    if len(setup.flow.times) >= MOST_BLOCKS * SHORTEST_BLOCK:
        cause = "the flow changes little within a block of time, so they are probably too narrow. Use a longer record."
        slow = sums["between"] > MOST_BETWEEN_BLOCKS * sums["weight"]
        findings["The record is too short for reliable intervals", cause] = slow.any(axis=0)
    return findings


@np.errstate(divide="ignore", invalid="ignore")
def _of_units(summaries: Summaries) -> dict[tuple[str, str], Array]:
    """Where the output of a user's closure, as published, is orders of magnitude too large or too small."""
    findings, analysis = {}, summaries.analysis
    for (name, _), entry in analysis.headlines.items():
        closure = next(one for one in analysis.coarsening.closures if one.name == name)
        if not (closure.digest and closure.published):
            continue
        if closure in analysis.momentum_closures:
            at = analysis.momentum_closures.index(closure)
            sums = summaries.totals["scores"].select(sample=0, closure=at)
            product, predicted, diagnosed = sums["sf"], sums["ff"], sums["ss"]
        else:
            sums = summaries.sums.select(sample=0, pair=entry)
            product, predicted, diagnosed = sums["xy_area"], sums["xx_area2"], sums["yy"]
        best = np.abs(product / closure.published) / predicted
        size = np.sqrt(diagnosed / predicted) / abs(closure.published)
        # A closure with no skill has a small best coefficient too, but its output has the right size.
        limit = np.log(WRONG_UNITS)
        is_off = (np.abs(np.log(best)) > limit) & (np.abs(np.log(size)) > limit / 2)
        problem = f"The best and the published coefficient of {name} differ by orders of magnitude"
        findings[problem, _UNITS_REMEDY] = is_off & np.isfinite(size) & (size > 0)
    return findings


def coverage(by_scheme: Sequence[Summaries]) -> list[str]:
    """How much of the ocean has a value under each scheme, and once, how to get more if land is what limits it."""
    sentences, remedy = [], ""
    for summaries in by_scheme:
        setup, scheme = summaries.setup, summaries.analysis.scheme
        (closure, target), entry = next(iter(summaries.analysis.headlines.items()))
        level, n = int(np.argmax(summaries.totals["sea"]["area"][:, 0] > 0)), setup.shown_factor
        shares = np.nan_to_num(summaries.shares[entry, level, list(setup.layouts).index(n)])
        where = f" on level {setup.flow.levels.chosen[level]}" * (len(setup.flow.levels.chosen) > 1)
        sentences.append(
            f"Under {scheme}{where} at n = {n}, {target} and the forcing of {closure} have a value in "
            f"{100 * shares[0]:.0f} % of the ocean's area, which holds {100 * shares[1]:.0f} % of its kinetic energy."
        )
        if not remedy and shares.min() < LOW_SHARE and (remedy := _to_the_coast(summaries)):
            margin = " and lower --margin" * (setup.choices.margin > 0)
            sentences[-1] += f" Most of the rest lies near land. To score it, {remedy}{margin}."
    return sentences


def why_no_result(by_scheme: Sequence[Summaries]) -> str | None:
    """The reason, if no closure has a correlation with its target under any scheme, at any level or factor."""
    if any(s.sums["cells"][0, list(s.analysis.headlines.values())].any() for s in by_scheme):
        return None
    first, snapshots = by_scheme[0], len(by_scheme[0].setup.flow.times)
    entry = next(iter(first.analysis.headlines.values()))
    empty = first.sums["seen"][0, [entry]] == 0
    if empty.all():
        # What keeps even the smallest factor from a value, on the level with the most water.
        level = first.totals["sea"]["area"][:, 0].argmax()
        causes = (cause for cause, flags in _why_empty(first, [entry], empty).items() if flags[0, level, 0])
        return f"The interior is empty, so every correlation and slope is NaN: {next(causes)}"
    if snapshots < FEWEST_SNAPSHOTS:
        return next(of_record(snapshots))
    return (
        "Every correlation and slope is NaN: the flow has no variance in time, or no cell has "
        f"{FEWEST_SNAPSHOTS} snapshots with values. Give snapshots of an eddying flow."
    )


def of_first_release(table: bytes) -> str | None:
    """A warning, if the first release wrote this `scaling.csv` and its fit to area would now come out otherwise."""
    least, cases = DiagnosisSettings().min_cells, defaultdict(list)
    for row in csv.DictReader(table.decode().splitlines()):
        if row["target"] in HEADLINES and "used_in_fit" not in row:
            key = row["scheme"], row["level"], row["closure"], row["target"]
            cases[key].append([float(row[name] or "nan") for name in ("cells", "kappa")])
    for cells, kappa in map(np.transpose, cases.values()):
        takes_small_factors = cells.max() >= least and ((cells > 0) & (cells < least)).any()
        if takes_small_factors or ((kappa > 0).any() and (kappa < 0).any()):
            return (
                f"An earlier release made this result. Its fit of κ to area uses factors with under {least} interior "
                "cells, or spans a change of sign, and may mislead. Run it again with --overwrite."
            )
    return None


def _why_empty(summaries: Summaries, entries: Sequence[int], empty: Array) -> dict[str, Array]:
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
    return {cause: flags & empty for cause, flags in causes.items()}


def _to_the_coast(summaries: Summaries) -> str:
    """The remedy for cells lost to land. There is none if the open edges are longer than the coast."""
    scheme, sea = summaries.analysis.coarsening.scheme, summaries.totals["sea"]
    if scheme.coast == "wet" or sea["coast"].sum() <= sea["open_edge"].sum():
        return ""
    return "add --coast wet" if "wet" in scheme.entry.coasts else "use --scheme centered with --coast wet"


def _one_of(remedies: list[str]) -> str:
    text = ", or ".join(filter(None, [*remedies, "give a larger region"]))
    return f"{text[0].upper()}{text[1:]}."
