"""The coarse-graining schemes. The flag, its help and `physics.schemes` all take their list from this table."""

from typing import NamedTuple


class SchemeEntry(NamedTuple):
    in_all: bool  # True if `--scheme all` includes it


SCHEME_TABLE = {
    "centered": SchemeEntry(in_all=True),
    "cgrid": SchemeEntry(in_all=True),
    "subfilter": SchemeEntry(in_all=True),
    "subfilter_gaussian": SchemeEntry(in_all=False),
    "subfilter_taper": SchemeEntry(in_all=False),
    "filtered": SchemeEntry(in_all=False),
}
MAIN_SCHEMES = [name for name, entry in SCHEME_TABLE.items() if entry.in_all]
