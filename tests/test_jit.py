"""The cache of compiled kernels never serves code whose source has changed."""

import os
import subprocess
import sys

HEAD = "from coarsegrain.jit import inlined, kernel\n"
FILES = {
    "__init__": "",
    "constants": "OFFSET = 0.0\n",
    "far": HEAD + "from toy.constants import OFFSET\n@inlined\ndef value():\n    return 1.0 + OFFSET\n",
    "near": HEAD + "from toy.far import value\n@inlined\ndef relay():\n    return value()\n",
    "top": HEAD + "from toy import near\n@kernel\ndef run():\n    return near.relay()\n",
}
SCRIPT = """
import importlib, pathlib, sys

def show():
    for name in [name for name in sys.modules if name.startswith("toy")]:
        del sys.modules[name]
    sys.modules.pop("coarsegrain.jit", None)
    run = importlib.import_module("toy.top").run
    print(run(), sum(run.stats.cache_hits.values()))

def edit(name, old, new):
    file = pathlib.Path(f"toy/{name}.py")
    file.write_text(file.read_text().replace(old, new))

show()
show()
edit("far", "1.0", "20.0")
show()
edit("constants", "0.0", "300.0")
show()
"""


def test_an_edit_two_files_away_or_to_an_imported_constant_is_noticed(tmp_path):
    (tmp_path / "toy").mkdir()
    for name, text in FILES.items():
        (tmp_path / f"toy/{name}.py").write_text(text)
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DISABLE_JIT": "0"}
    done = subprocess.run(
        [sys.executable, "-B", "-c", SCRIPT], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert done.stdout.splitlines() == ["1.0 0", "1.0 1", "20.0 0", "320.0 0"], done.stderr


DAMAGE = """
import importlib, pathlib, resource, signal, sys

def show():
    sys.modules.pop("loops", None)
    twice = importlib.import_module("loops").twice
    print(twice(2), sum(twice.stats.cache_hits.values()))

show()
for pattern, keep in (("*.nbi", 0), ("*.nbi", 40), ("*.nbc", 0), ("*.nbc", 900)):
    (file,) = pathlib.Path("cache").rglob(pattern)
    file.write_bytes(file.read_bytes()[:keep])
    show()
show()

# The disk fills up between the index and the code of an edited kernel.
source = pathlib.Path("loops.py")
source.write_text(source.read_text().replace("2 * x", "30 * x"))
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
show()
show()
"""


def test_a_damaged_or_full_cache_stops_nothing_and_serves_no_old_code(tmp_path):
    (tmp_path / "loops.py").write_text(HEAD + "@kernel\ndef twice(x):\n    return 2 * x\n")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    done = subprocess.run(
        [sys.executable, "-B", "-c", DAMAGE], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout.splitlines() == ["4 0"] * 5 + ["4 1", "60 0", "60 0"], done.stderr


LOADING = """
import sys, numpy, loops
out = numpy.zeros(2)
loops.fill(out)
print(out.sum(), "numba.np.linalg" in sys.modules, loops.ones(3).sum())
"""
LOOPS = """
import numpy
from coarsegrain.jit import allocating, kernel

@kernel
def fill(out):
    out[1:][0] = 5.0

@allocating
def ones(size):
    return numpy.ones(size)
"""


def test_a_cached_kernel_runs_without_setting_up_the_compiler(tmp_path):
    (tmp_path / "loops.py").write_text(LOOPS)
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DISABLE_JIT": "0"}
    command = [sys.executable, "-B", "-c", LOADING]
    printed = [subprocess.check_output(command, cwd=tmp_path, env=env, text=True) for _ in range(2)]
    assert printed == ["5.0 True 3.0\n", "5.0 False 3.0\n"]
