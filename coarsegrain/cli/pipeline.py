"""Pipeline files, and the command line that overrides them."""

import glob
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coarsegrain.engine.schedulers.choice import is_address
from coarsegrain.errors import InputError
from coarsegrain.settings.commands import COMMANDS, RunSettings, SimulateSettings
from coarsegrain.settings.parsing.names import normalise_keys, overridden, refuse_unknown
from coarsegrain.settings.parsing.quantities import list_items
from coarsegrain.settings.parsing.yamlfile import load_yaml
from coarsegrain.settings.source import SourceSettings


@dataclass(frozen=True, repr=False)
class Pipeline:
    sources: list[str]
    settings: dict[str, Any]
    simulation: dict[str, Any] | None = None  # the arguments of `simulate`, from the block of that name


def read_arguments(command: str, arguments: Sequence[str], flags: Mapping[str, Any]) -> Pipeline:
    """What a command line asks for. Inputs after a pipeline file replace those that it names."""
    path = os.path.expanduser(arguments[0])
    content = _pipeline_content(path, "entry" in flags)
    if content is None:
        return Pipeline(list(arguments), dict(flags))
    try:
        pipeline = _read_pipeline(command, content, os.path.dirname(os.path.abspath(path)))
        if not (pipeline.sources or arguments[1:]):
            raise InputError("The pipeline names no input. Add a line such as 'source: run/'.")
    except InputError as error:
        raise InputError(f"{arguments[0]}: {error}") from None
    settings = overridden(pipeline.settings, flags)
    if arguments[1:]:
        return Pipeline(list(arguments[1:]), settings)
    return Pipeline(pipeline.sources, settings, pipeline.simulation)


def _pipeline_content(path: str, has_entry: bool) -> dict[str, Any] | None:
    """None if this is data or a catalog."""
    if "://" in path or not path.lower().endswith((".yaml", ".yml")):
        return None
    try:
        content = normalise_keys(load_yaml(path), path)
    except InputError:
        if has_entry:
            return None
        raise
    if "source" in content or "simulate" in content:
        return content
    is_catalog = has_entry or isinstance(content.get("sources"), Mapping) or "entries" in content
    return None if is_catalog else content


def _read_pipeline(command: str, content: dict[str, Any], folder: str) -> Pipeline:
    for alias, name in (("sources", "source"), ("no_report", "report")):
        if alias in content and name in content:
            raise InputError(f"Both '{alias}' and '{name}' are set. Keep one.")
    if "sources" in content:
        content["source"] = content.pop("sources")
    if "no_report" in content:
        content["report"] = not RunSettings(report=content.pop("no_report")).report
    if command == "inspect":  # it shows the data of any kind of pipeline
        unused = {*COMMANDS["eddies"].names, *COMMANDS["cascade"].names} - set(COMMANDS["run"].names)
        content = {name: value for name, value in content.items() if name not in unused}
    refuse_unknown(
        content, ["source", "simulate", *COMMANDS["run" if command == "inspect" else command].names]
    )
    settings = {name: value for name, value in content.items() if value is not None}
    if "closure" in settings:
        settings["closure"] = _closures(settings["closure"], folder)
    if SourceSettings(trust_catalog=settings.get("trust_catalog", False)).trust_catalog:
        raise InputError("trust_catalog: A pipeline file never runs code. Pass --trust-catalog instead.")
    simulation = _simulation(settings.pop("simulate"), folder) if "simulate" in settings else None
    given = settings.pop("source", [])
    sources = [_source(source, folder) for source in (given if isinstance(given, list) else [given])]
    if isinstance(settings.get("score_regions"), str):
        settings["score_regions"] = _beside(folder, settings["score_regions"], "score_regions")
    if "out" in settings:
        settings["out"] = _beside(folder, settings["out"], "out")
    scheduler = settings.get("scheduler")
    if isinstance(scheduler, str) and not is_address(scheduler):
        is_file = "." in scheduler or os.path.isfile(os.path.join(folder, os.path.expanduser(scheduler)))
        settings["scheduler"] = _beside(folder, scheduler, "scheduler") if is_file else scheduler.lower()
    return Pipeline(sources or ([simulation["out"]] if simulation else []), settings, simulation)


def _closures(given: Any, folder: str) -> Any:
    from coarsegrain.closures.loading import names_code, names_file

    names = [str(item) for item in list_items(given)]
    if any(map(names_code, names)):
        raise InputError(
            "closure: A pipeline file never imports code, so it cannot name module:function. Pass that with "
            "--closure, or install the closure as an entry point and give its name."
        )
    if not any(map(names_file, names)):
        return given
    # A Path, so that a comma in the folder's name does not split it.
    return [Path(_beside(folder, name, "closure")) if names_file(name) else name for name in names]


def _beside(folder: str, path: Any, name: str) -> str:
    if isinstance(path, bool) or not isinstance(path, str | int) or not str(path).strip():
        raise InputError(f"{name}: Give a path or a URL, in quotes if it looks like a number.")
    text = str(path).strip()
    return text if "://" in text else os.path.normpath(os.path.join(folder, os.path.expanduser(text)))


def _source(source: Any, folder: str) -> str:
    if isinstance(source, str) and (chain := re.fullmatch(r"((?:reference|zip)(?:://[^:]*)?::)(.+)", source)):
        return chain[1] + _source(chain[2], folder)
    path = _beside(folder, source, "source")
    is_pattern = glob.escape(str(source)) != str(source) and not os.path.exists(path)
    return _beside(glob.escape(folder), source, "source") if is_pattern else path


def _simulation(block: Any, folder: str) -> dict[str, Any]:
    if not isinstance(block, Mapping):
        raise InputError(
            "simulate: Write it as a block with 'config' (a preset or a file) and 'out' (a store)."
        )
    block = normalise_keys(block, "simulate")
    refuse_unknown(block, ["config", "out", "days", "every"], "simulate: ")
    for name in ("config", "out"):
        if block.get(name) is None:
            raise InputError(f"simulate: {name}: This setting is missing. Add it.")
    config, times = str(block["config"]), SimulateSettings(days=block.get("days"), every=block.get("every"))
    if config.lower().endswith((".yaml", ".yml")):
        config = _beside(folder, config, "simulate")
    return {"config": config, "out": _beside(folder, block["out"], "simulate"), **times.stated({"overwrite"})}
