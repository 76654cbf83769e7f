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
