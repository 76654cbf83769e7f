"""The report of `coarsegrain run`."""

from collections.abc import Mapping
from typing import Any

from coarsegrain.io.location import Location
from coarsegrain.report.offline.results import PARTS, Results


def summary_context(folder: Location, record: Mapping[str, Any]) -> dict[str, Any]:
    results = Results(folder, record)
    return {"results": results, "main": results.main, "n": results.n, "PARTS": PARTS}


def context(folder: Location, record: Mapping[str, Any]) -> dict[str, Any]:
    from coarsegrain.report.offline import curves, maps, profiles  # the summary does without Matplotlib

    return summary_context(folder, record) | {"curves": curves, "maps": maps, "profiles": profiles}
