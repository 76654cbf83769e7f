"""The text of `coarsegrain inspect`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from coarsegrain.errors import printable

Facts = Mapping[str, Any]


def as_text(facts: Facts) -> str:
    sections = {str(facts["name"]): _table(_input(facts))}
    for title, key in (("Assumed", "assumptions"), ("Warnings", "warnings")):
        if facts[key]:
            sections[title] = [f"- {sentence}" for sentence in facts[key]]
    cost = facts["cost"]
    refusal = f"A run with the default settings would be refused: {cost.get('refused')}"
    sections["Estimated cost of a run"] = [refusal] if "refused" in cost else _table(_cost(cost))
    return "\n\n".join("\n  ".join(map(printable, [title, *lines])) for title, lines in sections.items())


def _table(rows: Iterator[tuple[str, str]]) -> list[str]:
    return [f"{name:<12}{value}" for name, value in rows]


def _input(facts: Facts) -> Iterator[tuple[str, str]]:
    grid, spacing, levels, times = (facts[key] for key in ("grid", "spacing", "levels", "times"))
    yield "Model", facts["model"]
    wraps = "not periodic" if grid["periodic"] == "none" else f"periodic in {grid['periodic']}"
    faces = f"{grid['faces']} faces of " * (grid["faces"] > 1)
    cells = f"{faces}{grid['nx']} × {grid['ny']} cells"
    yield "Grid", f"{grid['stagger']}-grid of {cells}, {grid['geometry']}, {wraps}"
    scale, unit = (1e3, "km") if grid["units"] == "m" else (1, grid["units"])
    yield "Extent", f"x {_span(grid['x'], scale)}, y {_span(grid['y'], scale)} {unit}"
    yield "Spacing", f"dx {_span(spacing['dx'], 1e3)}, dy {_span(spacing['dy'], 1e3)} km"
    yield "Land", f"{facts['land_share']:.1%} of the selected cells"
    depth, chosen = levels["depth"], levels["chosen"]
    yield "Levels", f"{levels['count']}" + (f", at {_some([f'{z:g}' for z in depth])} m" if depth else "")
    yield "Selected", _some([f"level {at}" + (f" ({depth[at]:g} m)" if depth else "") for at in chosen])
    step = f", every {_duration(times['step_seconds'])}" if times["step_seconds"] else ""
    when = f"from {times['first']} to {times['last']}{step}" if times["count"] > 1 else f"at {times['first']}"
    yield "Snapshots", f"{times['count']}, {when}"
    yield "Variables", ", ".join(f"{role}={name}" for role, name in facts["variables"].items())
    yield "Viscosity", "not stated" if facts["viscosity"] is None else f"{facts['viscosity']:g} m²/s"
    yield "Coriolis", "known" if facts["coriolis"] else "not stated"
    if facts["constants"]:
        yield "Constants", ", ".join(f"{name}={value}" for name, value in facts["constants"].items())


def _cost(cost: Facts) -> Iterator[tuple[str, str]]:
    yield "Factors", ", ".join(map(str, cost["factors"]))
    unpacked = ", which is first rechunked into scratch space" if cost["unpacks_input"] else ""
    yield "Reads", f"{_size(cost['bytes_to_read'])} after decompression{unpacked}"
    yield "Tasks", f"{cost['tasks']} for {cost['workers']} worker(s), on {cost['tiles']} tile(s) per level"
    yield "Task time", f"about {_duration(cost['longest_task_seconds'])} for the longest task"
    worker, client = _size(cost["memory_per_worker"]), _size(cost["client_memory"])
    yield "Memory", f"about {worker} per worker, and {client} for the process that starts the run"
    growth = "; with --rank it grows with the number of snapshots" * cost["scratch_grows_with_record"]
    yield "Scratch", f"about {_size(cost['scratch_bytes'])}{growth}"
    yield "Output", f"about {cost['output_files']:,} files"
    yield "Time", f"about {_duration(cost['core_seconds'])} on one core, not counting start-up and the report"


def _span(limits: Sequence[float], scale: float) -> str:
    return " to ".join(dict.fromkeys(f"{limit / scale:.5g}" for limit in limits))


def _some(items: list[str]) -> str:
    return ", ".join(items if len(items) <= 8 else [*items[:4], "…", *items[-2:]])


def _duration(seconds: float) -> str:
    length, unit = next((s for s in ((86400, "d"), (3600, "h"), (60, "min")) if seconds >= s[0]), (1, "s"))
    return f"{seconds / length:.3g} {unit}"


def _size(count: float) -> str:
    power = min((len(str(round(count * 1.0005))) - 1) // 3, 5)
    return f"{count / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"
