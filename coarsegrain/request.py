"""One request, whether it came as flags, as a pipeline file or as Python arguments."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from coarsegrain.engine.schedulers.choice import check_choice
from coarsegrain.io.location import Location
from coarsegrain.settings.commands import COMMANDS, RunSettings
from coarsegrain.settings.parsing.names import refuse_unknown
from coarsegrain.settings.source import SourceSettings


@dataclass(frozen=True, repr=False)
class Request:
    command: str
    source: dict[str, Any]  # the settings of the input that were given, for `open_flow`
    science: Any  # the command's own settings
    run: RunSettings

    @classmethod
    def of(cls, command: str, settings: Mapping[str, Any], starts_workers: bool = True) -> "Request":
        """Check all that can be checked without opening the data. None stands for a default."""
        refuse_unknown(settings, COMMANDS[command].names)
        source, science = SourceSettings.among(settings), COMMANDS[command].science
        SourceSettings(**source)
        own = science and science(**science.among(settings))
        run = RunSettings(**RunSettings.among(settings))
        if starts_workers:
            check_choice(run.scheduler, run.cluster, run.workers)
        return cls(command, source, own, run)

    def location(self, out: str | os.PathLike[str]) -> Location:
        options = self.run.out_storage_options
        return Location.of(
            out, storage_options(self.source.get("storage_options")) if options is None else options
        )


def storage_options(given: Any) -> dict[str, Any] | None:
    return SourceSettings(storage_options=given).storage_options
