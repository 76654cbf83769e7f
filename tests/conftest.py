import atexit
import gc
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings
from loopback import keep_to_loopback

from coarsegrain.cli import _reuse_freed_memory

# Workers take whole files in this order, and then the rest. The first three need different kernels, so that none is
# compiled twice, and the first also waits for Slurm. The others are long, and would leave a worker idle at the end.
FIRST = [
    "engine/test_batch.py",
    "workflows/online/test_online.py",
    "test_release.py",
    "test_tutorial.py",
    "engine/test_schedulers.py",
    "test_notebooks.py",
    "engine/test_s3.py",
    "workflows/offline/test_blocks.py",
    "workflows/impulses/test_impulses_command.py",
]


def keep_temporary_files_in_memory(folder="/dev/shm"):
    """The tests write very many small files, and run some. To look at them after a failure, set TMPDIR."""
    if "TMPDIR" in os.environ or not os.access(folder, os.W_OK):
        return
    if shutil.disk_usage(folder).free > 6e9 and not os.statvfs(folder).f_flag & os.ST_NOEXEC:
        os.environ["TMPDIR"] = tempfile.tempdir = tempfile.mkdtemp(prefix="tests-", dir=folder)
        atexit.register(shutil.rmtree, tempfile.tempdir, ignore_errors=True)


keep_to_loopback()
keep_temporary_files_in_memory()
_reuse_freed_memory()
os.environ.setdefault("OMP_NUM_THREADS", "1")  # the workers already fill the cores
gc.set_threshold(50_000)  # the libraries make many lasting objects, which the collector would search often

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    places = {Path(__file__).parent / name: at for at, name in enumerate(FIRST)}
    items.sort(key=lambda item: places.get(item.path, len(places)))


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="module")
def drafts():
    """Figures are still laid out and saved in both formats, but with few pixels and the quicker kind of PDF font."""
    from coarsegrain.report.common import figure

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(figure, "DPI", 50)
        patch.setitem(figure._STYLE, "pdf.fonttype", 3)
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of real model output that lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("needs the model output in ../shared")
    return folder
