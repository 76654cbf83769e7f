"""YAML files, quantities and settings as people write them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from coarsegrain.errors import InputError
from coarsegrain.io.conventions import CONVENTIONS
from coarsegrain.settings.parsing.names import normalise_keys
from coarsegrain.settings.parsing.quantities import parse_length, si_factor
from coarsegrain.settings.parsing.yamlfile import MAX_BYTES, load_yaml, parse_yaml
from coarsegrain.settings.source import MODELS, SourceSettings

BOMB = "a0: &a0 [x, x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}x]\n" for n in range(1, 30))
MERGES = "a0: &a0 {x: 1}\n" + "".join(f"a{n}: &a{n} {{<<: [*a{n - 1}, *a{n - 1}]}}\n" for n in range(1, 40))


def test_yaml_types_only_what_cannot_be_meant_otherwise():
    text = b"a: 10:20\nb: 1e5\nc: 010\nd: no\ne: 2012-01-02\nf: -2\ng: True\nh:\ni: '1'\n"
    text += b"j: &j {k: 1}\nl: {<<: *j}"
    expected = ["10:20", 1e5, "010", "no", "2012-01-02", -2, True, None, "1", {"k": 1}, {"k": 1}]
    assert list(parse_yaml(text, "a.yaml").values()) == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_yaml_in_any_unicode_with_windows_line_ends(encoding, tmp_path):
    (tmp_path / "a.yaml").write_bytes("out: été\r\nn: 2\r\n".encode(encoding))
    assert load_yaml(tmp_path / "a.yaml") == {"out": "été", "n": 2}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a: 1\nb: 2\na: 3", "line 3: 'a' is already set on line 1"),
        (b"a:\n\tb: 1", "line 2.*not tabs"),
        (b"a: 1\nb: \xe9t\xe9", "line 2.*UTF-8"),
        (b"a: !!python/name:os.getcwd", "line 1: not valid YAML"),
        (b"a: !!int x", "not valid YAML"),
        (b"", "is empty"),
        (b"- 1", "does not contain settings"),
        (b"a: " + b"[" * 500, "nests"),
        (b"a: &a [*a]", "too large"),
        (BOMB.encode(), "too large.*aliases expanded"),
        (MERGES.encode(), "too large"),
        (b"#" * (MAX_BYTES + 1), "too large.*1 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_yaml_that_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        parse_yaml(content, "a.yaml")


def test_keys_in_any_case_but_only_once():
    assert normalise_keys({"Storage-Options": 1, "NO report": 2}) == {"storage_options": 1, "no_report": 2}
    with pytest.raises(InputError, match="twice"):
        normalise_keys({"Depth": 1, "depth": 2})


@given(st.floats(-1e9, 1e9), st.sampled_from(["km", " km", " Kilometres", "\xa0km"]))
def test_a_length_with_units(number, units):
    assert parse_length(f"{number!r}{units}") == pytest.approx(1000 * parse_length(number))


@pytest.mark.parametrize("text", ["", "km", "1,5 km", "100 s", "inf", "1e999", True, "1 000"])
def test_what_is_not_a_length(text):
    with pytest.raises(InputError, match="100km"):
        parse_length(text)


@pytest.mark.parametrize(
    ("factor", "spellings"),
    [
        (
            1,
            [
                "m/s",
                "m s-1",
                "m s^-1",
                "m.s-1",
                "m s**-1",
                "meter second-1",
                "meters per second",
                "m/sec",
                "m s⁻¹",
                "ms-1",
            ],
        ),
        (0.01, ["cm/s", "centimeter/s", "cm s^{-1}"]),
        (1 / 86.4, ["km/day"]),
        (None, ["m", "m2/s", "m/s2", "Sv", "", "1", "0.01 m/s"]),
    ],
)
def test_units_of_speed(factor, spellings):
    assert [si_factor(text, 1, -1) for text in spellings] == pytest.approx([factor] * len(spellings))


@pytest.mark.parametrize("units", ["1/(m s)", "/(m*s)", "m-1 s-1", "1/m/s"])
def test_units_of_beta(units):
    assert SourceSettings.parse({"beta": f"2e-11 {units}"}).beta == 2e-11


def test_flags_and_python_values_are_the_same_settings():
    flags = {
        "level": "0-2,5",
        "time": "1:9:2",
        "periodic": "X,Y",
        "variables": "U=a, v=b",
        "spacing": "2km",
        "storage-options": "anon=false",
    }
    values = {
        "level": [0, 1, 2, 5],
        "time": slice(1, 9, 2),
        "periodic": "xy",
        "variables": {"u": "a", "v": "b"},
        "spacing": 2000,
        "storage_options": {"anon": False},
    }
    settings = SourceSettings.parse(flags)
    assert settings == SourceSettings.parse(values) == SourceSettings.parse(settings.as_json())


def test_every_model_can_be_named():
    assert set(MODELS) == set(CONVENTIONS)


@pytest.mark.parametrize("text", ["1,000", "1,000m", "50, 2,050 m"])
def test_a_comma_in_thousands_is_not_read_as_two_depths(text):
    with pytest.raises(InputError, match="thousands"):
        SourceSettings(depth=text)
    assert SourceSettings(depth="100,0,0.5,050.5,1000").depth == (100, 0, 0.5, 50.5, 1000)
