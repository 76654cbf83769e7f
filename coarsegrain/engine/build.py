"""Tell builds apart: the code may change, and its scratch files with it, while the version stays."""

import hashlib
from functools import cache
from pathlib import Path

from coarsegrain.version import __version__

PACKAGE = Path(__file__).parents[1]


@cache
def this_build() -> str:
    """The version, and a digest of the package's source."""
    digest = hashlib.sha256()
    for file in sorted(PACKAGE.rglob("[!.]*.py")):
        digest.update(hashlib.sha256(file.read_bytes()).digest())
    return f"{__version__}+{digest.hexdigest()[:12]}"
