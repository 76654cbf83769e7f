"""Tell installed libraries from a user's own code."""

import sys


def is_library(package: str, own_package: str = "") -> bool:
    """True for Python's own packages, for this one, and for any in site-packages other than `own_package`."""
    if package in sys.stdlib_module_names or package in ("coarsegrain", "numpy"):
        return True
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package != own_package and ("site-packages" in file or "dist-packages" in file)
