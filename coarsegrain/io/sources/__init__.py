"""Open any model's output as one Flow, and describe what was opened."""

from coarsegrain.io.sources.catalogs.printing import catalog_entry
from coarsegrain.io.sources.fingerprint import for_a_run
from coarsegrain.io.sources.opening import current_flow, open_flow
from coarsegrain.io.sources.summary import describe, input_attrs

__all__ = ["catalog_entry", "current_flow", "describe", "for_a_run", "input_attrs", "open_flow"]
