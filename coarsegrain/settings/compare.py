"""The settings of `coarsegrain compare`."""

from dataclasses import dataclass

from coarsegrain.settings.declaration import Settings, setting
from coarsegrain.settings.parsing.kinds import TEXT, several


@dataclass(frozen=True, kw_only=True)
class CompareSettings(Settings):
    labels: tuple[str, ...] | None = setting(
        "NAME,…", several(TEXT), "What to call the results, in their order.", "their folders' names"
    )
    regions: tuple[str, ...] | None = setting(
        "NAME,…",
        several(TEXT),
        "Regions of --score-regions to set side by side, from each result. The whole domain is called all.",
        "every region of a single result, or else the whole domain of each",
    )
