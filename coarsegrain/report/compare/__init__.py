"""The report of `coarsegrain compare`."""

from collections.abc import Mapping
from typing import Any

from coarsegrain.io.location import Location
from coarsegrain.report.compare.runs import Runs, Statistic
from coarsegrain.report.offline.estimates import Estimate


def summary_context(folder: Location, record: Mapping[str, Any]) -> dict[str, Any]:
    return {"runs": Runs(folder, record), "Statistic": Statistic, "Estimate": Estimate}


def context(folder: Location, record: Mapping[str, Any]) -> dict[str, Any]:
    from coarsegrain.report.compare import figures  # the summary does without Matplotlib

    return summary_context(folder, record) | {"draw": figures}
