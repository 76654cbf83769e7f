"""The report of `coarsegrain run`."""

from collections.abc import Mapping
from typing import Any

from coarsegrain.io.location import Location
from coarsegrain.report.offline import curves, estimates, maps, transfers
from coarsegrain.report.offline.results import PARTS, Results


def context(folder: Location, record: Mapping[str, Any]) -> dict[str, Any]:
    results = Results(folder, record)
    modules = {"curves": curves, "maps": maps, "transfers": transfers, "estimates": estimates}
    return {"results": results, "main": results.main, "n": results.n, "PARTS": PARTS, **modules}
