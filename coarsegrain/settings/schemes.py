"""The coarse-graining schemes. The flag, its help and `physics.schemes` all take their list from this table."""

from typing import Literal, NamedTuple


class SchemeEntry(NamedTuple):
    """A scheme smooths the fine flow with any filter, and then coarsens it."""

    filter: Literal["box", "gaussian", "taper", "masked_gaussian"] | None
    coarsening: Literal["box_mean", "face_mean", "sample"]  # a sample keeps derivatives on the fine grid
    advection: Literal["advective", "flux", "vector_invariant"]
    coasts: tuple[str, ...]  # the values of `coast` that it follows; otherwise it takes the first

    @property
    def staggered(self) -> bool:
        """True if the scheme works on a C-grid."""
        return self.coarsening == "face_mean"

    @property
    def splits(self) -> bool:
        """True if its advective sources have a truncation part and an eddy part."""
        return self.advection == "advective"

    @property
    def advective_only(self) -> bool:
        return self.advection == "vector_invariant"

    @property
    def has_filter_ratio(self) -> bool:
        return self.filter == "masked_gaussian"


SCHEME_TABLE = {
    "centered": SchemeEntry(None, "box_mean", "advective", ("drop", "wet")),
    "cgrid": SchemeEntry(None, "face_mean", "flux", ("drop", "wet")),
    "subfilter": SchemeEntry("box", "sample", "advective", ("drop",)),
    "subfilter_gaussian": SchemeEntry("gaussian", "sample", "advective", ("drop",)),
    "subfilter_taper": SchemeEntry("taper", "sample", "advective", ("drop",)),
    "filtered": SchemeEntry("masked_gaussian", "face_mean", "vector_invariant", ("wet",)),
}
MAIN_SCHEMES = ["centered", "cgrid", "subfilter"]  # what `--scheme all` means
