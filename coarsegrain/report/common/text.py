"""Formats numbers, units, levels and settings for the templates and the figures."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from coarsegrain.io.location import without_secrets

if TYPE_CHECKING:
    import xarray as xr

MISSING = "–"
NAN = math.nan
# Symbols written as S_ζ or κ_GM get a true subscript, in the page and in figures.
SUBSCRIPT = re.compile(r"(?<!\w)([SF](?=_[ζuvq]\b)|[γκφνσψ])_([A-Za-zζ]+)\b")
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_RAISED)


def fixed(value: Any, decimals: int = 3) -> str:
    value = float(value)
    if not math.isfinite(value):
        return MISSING
    return significant(value) if abs(value) >= 1e4 else f"{value:z.{decimals}f}".replace("-", "−")


def significant(value: Any, digits: int = 3) -> str:
    value = float(value)
    if not math.isfinite(value):
        return MISSING
    mantissa, _, exponent = f"{value:z.{digits - 1}e}".partition("e")
    if -3 <= int(exponent) <= 4:
        return f"{float(f'{mantissa}e{exponent}'):g}".replace("-", "−")
    return f"{mantissa.replace('-', '−')}\N{NO-BREAK SPACE}×\N{NO-BREAK SPACE}{power_of_ten(int(exponent))}"


def percent(share: float) -> str:
    if not math.isfinite(share):
        return MISSING
    return f"{significant(100 * share, 2)} %" if abs(share) >= 1e-4 or not share else "under 0.01 %"


def kilometres(metres: Any) -> str:
    return f"{significant(metres / 1e3, 4)} km"


def interval(value: float, low: float, high: float, form: Callable[..., str] = fixed, *digits: int) -> str:
    """Format an interval as '1.41 to 1.52', or return an empty string if there is none.

    The bias of a short record can put an estimate at one end, where '1.47 (1.41 to 1.47)' would look like a slip.
    """
    middle, lower, upper = (form(number, *digits) for number in (value, low, high))
    if MISSING in (middle, lower, upper):
        return ""
    if middle not in (lower, upper):
        return f"{lower} to {upper}"
    if lower == upper:
        return "within the last digit"
    reach = significant(max(value - low, high - value), 2)
    return f"up to {reach} {'lower' if value == high else 'higher'}" if value in (low, high) else f"± {reach}"


def listed(items: Iterable[object]) -> str:
    """Join items as 'a, b and c'. They are plain text, not HTML."""
    words = [str(item) for item in items]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def setting(value: object) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {setting(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(setting, value))
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return "default" if value is None else without_secrets(str(value))


def selection(settings: Mapping[str, Any]) -> list[str]:
    """Phrases that distinguish inputs of the same name: the folder, and the part that was selected."""
    folders = without_secrets(str((settings.get("sources") or [""])[0])).rstrip("/").split("/")[-2:-1]
    words = [f"from the folder {folder}/" for folder in folders if folder]
    words += [
        without_secrets(f"{name}={value}") for name, value in (settings.get("parameters") or {}).items()
    ]
    return words + [f"{name} {settings[name]}" for name in ("region", "time") if settings.get(name)]


def units(cf_units: str) -> str:
    """'m2 s-1' as 'm² s⁻¹'; nothing for a pure number."""
    return (
        "" if cf_units == "1" else re.sub(r"(?<=[a-zA-Z])-?\d+", lambda m: m[0].translate(_RAISED), cf_units)
    )


def labelled(quantity: str, *unit_parts: str) -> str:
    """'κ (10³ m²)', or just 'κ' where every part is empty."""
    unit = " ".join(filter(None, unit_parts))
    return f"{quantity} ({unit})" if unit else quantity


def level_name(at_level: "xr.Dataset | xr.DataArray") -> str:
    if "depth" in at_level.coords and math.isfinite(depth := float(at_level["depth"])):
        return f"{significant(depth, 4)} m"
    return f"level {int(at_level['level'])}"
