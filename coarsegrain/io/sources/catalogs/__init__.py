"""Resolve intake and intake-esm catalogs, as files or as objects, into the inputs that they name."""
