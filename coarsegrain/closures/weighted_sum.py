"""A weighted sum of closures, and the YAML file that describes one. The file is data, and never names code."""

import hashlib
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import yaml

from coarsegrain.closures.kinds import Closure
from coarsegrain.errors import InputError, nearest
from coarsegrain.grid.flow import Array
from coarsegrain.physics.gradients import CoarseFlow, Placing
from coarsegrain.physics.schemes import Scheme
from coarsegrain.physics.targets import Equation
from coarsegrain.settings.parsing.yamlfile import load_yaml

MAX_TERMS = 100
SUFFIXES = (".yaml", ".yml")
_EXAMPLE = "Write 'terms:', and under it a line such as '  mom6_zb20: 0.5' for each closure."
_HEADER = """\
# A weighted sum of closures, for --closure. Each term is a closure and its coefficient.
# A coefficient with units of area is given as a multiple of the cell's area, and any other in SI units.
"""

Term = tuple[Closure, float]


@dataclass(frozen=True)
class WeightedSum(Closure):
    """The sum of its terms, over the cell area. So its coefficient is an area, and 1 ΔX² gives the sum itself."""

    terms: tuple[Term, ...]
    fitted_with: tuple[tuple[str, Any], ...] = ()  # the scheme and filter ratio of the fit

    @property
    def forces(self) -> Equation:  # type: ignore[override]
        return self.terms[0][0].forces

    @property
    def has_stress(self) -> bool:  # type: ignore[override]
        return all(closure.has_stress for closure, _ in self.terms)

    def predict(self, coarse: CoarseFlow, with_work: bool = False) -> dict[str, Array]:
        area, total = coarse.trim_halo(coarse.cell_area), {}  # type: ignore[var-annotated]
        for term in self.terms:
            weight = _weight(term, area)
            for name, values in term[0].predict(coarse, with_work).items():
                total[name] = total.get(name, 0) + weight * values
        return total

    def on_faces(self, flow: CoarseFlow) -> tuple[Array, ...]:
        area = np.pad(flow.cell_area, (0, 1), mode="edge")  # a face takes the area of the cell that holds it
        terms = (
            [plane * _weight(term, area[: len(plane), : plane.shape[1]]) for plane in term[0].on_faces(flow)]
            for term in self.terms
        )
        return tuple(sum(planes[1:], planes[0]) for planes in zip(*terms, strict=True))

    def has_area_inside(self, placing: Placing) -> bool:
        return all(closure.has_area_inside(placing) or not closure.times_area for closure, _ in self.terms)

    def assumptions(self, scheme: Scheme) -> Iterator[str]:
        for closure, _ in self.terms:
            yield from closure.assumptions(scheme)
        fit = dict(self.fitted_with)
        if fit.get("scheme", scheme.name) != scheme.name:
            yield f"{self.name} was fitted under {fit['scheme']}, and its coefficients may not suit {scheme.name}."
        elif (ratio := fit.get("filter_ratio")) not in (None, scheme.options.filter_ratio):
            yield f"{self.name} was fitted at a filter ratio of {ratio}, and its coefficients depend on that ratio."


def _weight(term: Term, area: Array) -> Array | float:
    closure, coefficient = term
    return coefficient * closure.slope_per_coefficient / (1.0 if closure.times_area else area)


def weighted_sum(name: str, terms: Iterable[Term], fit: Mapping[str, Any] | None = None) -> WeightedSum:
    terms = tuple(terms)
    closures = [closure for closure, _ in terms]
    content = repr([(closure.identity, coefficient) for closure, coefficient in terms])
    return WeightedSum(
        name,
        terms,
        tuple((key, value) for key, value in (fit or {}).items() if key in ("scheme", "filter_ratio")),
        units="m2",
        published=1.0,
        reach=max(closure.reach for closure in closures),
        needs_coriolis=any(closure.needs_coriolis for closure in closures),
        scalars=tuple(dict.fromkeys(name for closure in closures for name in closure.scalars)),
        digest=hashlib.sha256(content.encode()).hexdigest()[:12],
    )


def read_terms(path: str) -> tuple[dict[str, float], Mapping[str, Any]]:
    """The coefficient of each closure that a file names, and what the file says of the fit that gave them."""
    content = load_yaml(path)
    if key := next((str(key) for key in content if key not in ("terms", "fit")), None):
        raise InputError(f"{path} has the unknown key '{key}'. {nearest(key, ['terms', 'fit'])} {_EXAMPLE}")
    terms, fit = content.get("terms"), content.get("fit") or {}
    if not terms or not isinstance(terms, Mapping):
        raise InputError(f"{path} names no closure. {_EXAMPLE}")
    if len(terms) > MAX_TERMS:
        raise InputError(f"{path} has {len(terms)} terms, and the limit is {MAX_TERMS}. Remove some of them.")
    if not isinstance(fit, Mapping):
        raise InputError(
            f"{path}: 'fit' only records where the terms came from. Make it a block, or remove it."
        )
    return {str(name): _coefficient(path, name, value) for name, value in terms.items()}, fit


def _coefficient(path: str, name: str, value: Any) -> float:
    try:
        number = float(str(value).replace("−", "-"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(
            f"{path}: the coefficient of {name} is {value!r}. Write a number, such as 0.5 or -2e9."
        )
    return number


def as_yaml(terms: Iterable[Term], fit: Mapping[str, Any]) -> str:
    """The file for a sum. A term that is itself read from such a file is written out as its own terms."""
    coefficients: dict[str, float] = {}
    for closure, outer in terms:
        is_file = isinstance(closure, WeightedSum) and closure.reference.lower().endswith(SUFFIXES)
        for inner, coefficient in closure.terms if is_file else [(closure, 1.0)]:  # type: ignore[attr-defined]
            key = inner.reference or inner.name
            coefficients[key] = coefficients.get(key, 0.0) + float(outer * coefficient)
    plain = {key: value.item() if isinstance(value, np.generic) else value for key, value in fit.items()}
    content = {"terms": coefficients, "fit": plain}
    return _HEADER + yaml.safe_dump(content, sort_keys=False, allow_unicode=True)
