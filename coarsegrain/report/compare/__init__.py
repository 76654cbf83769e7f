"""The report of `coarsegrain compare`."""

from collections.abc import Mapping
from typing import Any

from coarsegrain.io.location import Location
from coarsegrain.report.compare import figures
from coarsegrain.report.compare.runs import Runs, Statistic


def context(folder: Location, record: Mapping[str, Any]) -> dict[str, Any]:
    return {"runs": Runs(folder, record), "Statistic": Statistic, "draw": figures}
