"""What reaches the terminal from a file is text."""

import os
import subprocess
import sys

import fsspec
import layouts
import pytest

from coarsegrain.cli import execute
from coarsegrain.errors import InputError
from coarsegrain.io.sources import open_flow

NAME = "=cmd\x1b[2J\r\u202e"


def test_names_from_a_file_steer_neither_terminal_nor_spreadsheet(tmp_path, capsys):
    run = layouts.plain(layouts.basin()).rename(u=f"{NAME}u")
    run[f"{NAME}u"].attrs["standard_name"] = "eastward_sea_water_velocity"
    run.v.attrs["standard_name"] = "northward_sea_water_velocity"
    store, out = str(tmp_path / f"{NAME}.zarr"), tmp_path / "out"
    run.to_zarr(tmp_path / "plain.zarr", consolidated=False)
    (tmp_path / "plain.zarr").rename(store)
    assert execute(["inspect", store]) == 0
    assert execute(["inspect", store, "--level", "9"]) == 2
    assert execute(["run", store, "--out", str(out), "--factors", "2", "--margin", "0", "--no-report"]) == 0
    shown = capsys.readouterr()
    for text in shown:
        assert r"=cmd\x1b[2J\r\u202eu" in text
        assert not set(text) & set("\x1b\r\u202e")
    assert "cmd" not in (out / "scaling.csv").read_text()


def test_a_closed_pipe_ends_inspect_quietly(tmp_path):
    source = layouts.write("plain", layouts.basin(), tmp_path)
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "coarsegrain", "inspect", str(source), "--catalog-entry"]
    with os.fdopen(writer) as pipe:
        ended = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, check=False)
    assert (ended.returncode, ended.stderr) == (0, b"")


def test_a_missing_package_for_a_url_is_named(monkeypatch):
    def missing(*arguments, **options):
        raise ImportError("no module")

    monkeypatch.setattr(fsspec.core, "url_to_fs", missing)
    with pytest.raises(InputError, match="pip install aiohttp"):
        open_flow("http://127.0.0.1/run.nc")
