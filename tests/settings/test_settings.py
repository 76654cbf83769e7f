"""One declaration gives a setting's flag, key, keyword and reference entry."""

import inspect
import pydoc
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import coarsegrain
from coarsegrain.cli import execute
from coarsegrain.errors import InputError
from coarsegrain.settings import reference
from coarsegrain.settings.commands import COMMANDS
from coarsegrain.settings.offline import DiagnosisSettings

ROOT = Path(__file__).parents[2]
EVERY = [one for command in COMMANDS.values() for one in command.settings]


@pytest.mark.parametrize("path", reference.FILES)
def test_what_is_written_from_the_declarations_is_up_to_date(path):
    assert (ROOT / path).read_text(encoding="utf-8") == reference.FILES[path]()


@pytest.mark.parametrize("name", ["open", "diagnose", "eddies", "compare", "online", "impulses"])
def test_help_describes_every_parameter(name):
    function = getattr(coarsegrain, name)
    described = pydoc.render_doc(function, renderer=pydoc.plaintext).partition("Parameters")[2]
    for parameter in inspect.signature(function).parameters:
        assert f"{parameter} : " in described or f"{parameter}, " in described


@given(st.sampled_from(EVERY), st.text("0123456789.,:-= ekmxiall", max_size=8) | st.floats() | st.booleans())
def test_any_value_is_refused_or_reads_back_as_itself(setting, given):
    try:
        value = setting.kind.read(given)
    except InputError:
        return
    assert value is None or value != value or setting.kind.read(value) == value


def test_none_stands_for_the_default_and_a_fault_names_its_setting():
    assert DiagnosisSettings(margin=None, rank="Yes") == DiagnosisSettings(margin="100 km", rank=True)
    with pytest.raises(InputError, match="rank: 'maybe' is neither"):
        DiagnosisSettings(rank="maybe")


@pytest.mark.parametrize(
    ("line", "sources", "flags"),
    [
        ("a.nc --factors 2 4 8", ["a.nc"], {"factors": "2,4,8"}),
        ("--factors 2, 4-6 a.nc --depth 5 60m", ["a.nc"], {"factors": "2,,4-6", "depth": "5,60m"}),
        ("--factors 2 2012 --rank", ["2012"], {"factors": "2", "rank": True}),
        ("--scheme cgrid missing", ["missing"], {"scheme": "cgrid"}),
        ("a.nc --scheme cgrid centered b.nc", ["a.nc", "b.nc"], {"scheme": "cgrid,centered"}),
        ("--margin 0 4", ["4"], {"margin": "0"}),
    ],
)
def test_a_list_may_be_typed_with_spaces(line, sources, flags, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "2012").mkdir()
    calls = []
    monkeypatch.setattr("coarsegrain.cli.commands.run", lambda *given: calls.append(given))
    assert execute(["run", *line.split()]) == 0
    assert calls == [(tuple(sources), flags)]
