"""The report of `coarsegrain online`."""

from collections.abc import Mapping
from typing import Any

from coarsegrain.io.location import Location
from coarsegrain.report.online import figures, results


def context(folder: Location, record: Mapping[str, Any]) -> dict[str, Any]:
    return {"results": results.Results(folder), "online": results, "draw": figures}


summary_context = context
