"""What is imported when, and where kernels are cached."""

import os
import subprocess
import sys

HEAVY = {"numpy", "xarray", "numba", "dask", "pydantic", "fsspec", "rich", "yaml"}


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_help_imports_nothing_heavy():
    code = """
import sys
from coarsegrain.cli import execute
for command in ("", "run", "inspect", "report", "eddies", "simulate", "demo", "compare", "online", "impulses"):
    assert execute([*command.split(), "--help"]) == 0
print(*sys.modules)
"""
    output = python(code)
    assert "--factors" in output
    assert not HEAVY & set(output.splitlines()[-1].split())


def test_kernels_are_cached_with_neither_installation_nor_home_writable(tmp_path):
    (tmp_path / "loops.py").write_text(
        "from coarsegrain.jit import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
    )
    # Files where folders should be stop even root.
    for blocked in ("__pycache__", "home"):
        (tmp_path / blocked).touch()
    (tmp_path / "tmp").mkdir()
    home = str(tmp_path / "home")
    environment = {**os.environ, "HOME": home, "XDG_CACHE_HOME": home, "TMPDIR": str(tmp_path / "tmp")}
    environment.pop("NUMBA_CACHE_DIR", None)
    code = "from loops import twice; print(twice(2), len(twice.stats.cache_hits))"
    runs = [python(code, cwd=tmp_path, env=environment).split() for _ in range(2)]
    assert runs == [["4", "0"], ["4", "1"]]
    next((tmp_path / "tmp").iterdir()).chmod(0o777)
    assert python(code, cwd=tmp_path, env=environment).split() == ["4", "0"]
