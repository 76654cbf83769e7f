"""Choose the equation of state that the input and the settings allow."""

import importlib.util
from dataclasses import dataclass

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Flow
from coarsegrain.physics.eddy.buoyancy import EquationOfState, Interfaces, Linear, Teos10
from coarsegrain.settings.eddies import EddySettings

DEFAULTS = {"gravity": (9.81, "g = 9.81 m/s²"), "reference_density": (1025.0, "ρ₀ = 1025 kg/m³")}
_SHALLOW = 500.0  # metres; above this, density at the surface's pressure gives N² well
BUOYANCY_FIELDS = ("buoyancy", "density", "temperature", "salinity")


class Unsupported(Exception):
    """The input cannot give buoyancy in this way. The message tells the user why."""


@dataclass
class BuoyancyChooser:
    flow: Flow
    settings: EddySettings
    assumptions: list[str]
    warnings: list[str]

    def choose(self) -> tuple[EquationOfState, str]:
        """The equation of state and its description. It is an error to ask for one that cannot be used."""
        settings, fields = self.settings, self.flow.fields
        asked = (settings.equation_of_state, settings.thermal_expansion, settings.haline_contraction)
        try:
            if settings.reduced_gravity is not None:
                return self._interfaces()
            if any(value is not None for value in asked):
                return self._equation_of_state()
        except Unsupported as reason:
            raise InputError(f"The settings ask for buoyancy, but {reason}") from None
        if self.flow.levels.kind == "layer" and not fields.keys() & set(BUOYANCY_FIELDS):
            return self._interfaces()
        if "buoyancy" in fields:
            return Linear({"buoyancy": 1.0}), "the buoyancy variable"
        if "density" in fields:
            return self._in_place_of_density() or self._density()
        if "temperature" in fields or "salinity" in fields:
            return self._equation_of_state()
        if "streamfunction" in fields and "reduced_gravity" in self.flow.constants:
            return self._interfaces()
        for role in (role for role in BUOYANCY_FIELDS if role in self.flow.unread):
            raise Unsupported(self.flow.why_absent(role))
        raise Unsupported(
            "the input has no buoyancy, density, temperature or layer interfaces. If it has one under "
            "another name, give that with the setting variables."
        )

    def _in_place_of_density(self) -> tuple[EquationOfState, str] | None:
        """A density has one reference pressure, and so gives N² only near it. Temperature and salinity are better."""
        flow, name = self.flow, self.flow.variables.get("density", "density")
        is_chosen = "density" in flow.settings.get("variables", {})
        if is_chosen or flow.levels.depth is None or not flow.fields.keys() >= set(Teos10.fields):
            return None
        try:
            found = self._equation_of_state()
        except Unsupported as reason:
            if flow.levels.depth[list(flow.levels.chosen)].max() > _SHALLOW:
                self.warnings.append(
                    f"Deep stratification from '{name}' may be wrong even in sign, but {reason}"
                )
            return None
        self.assumptions.append(
            f"Temperature and salinity are preferred to the density '{name}', which holds at one pressure only. "
            f"--variables density={name} uses it."
        )
        return found

    def _density(self) -> tuple[EquationOfState, str]:
        if self.flow.constants.get("density") == "in-situ":
            self.warnings.append(
                "The density is labelled as in-situ, which overstates N². Give temperature and salinity."
            )
        else:
            self.assumptions.append(
                "The density is potential density, which gives N² only near its reference pressure. If it is "
                "in-situ density, which overstates N², use temperature and salinity by setting equation_of_state."
            )
        weight = -self._constant("gravity") / self._constant("reference_density")
        return Linear({"density": weight}), "the density variable"

    def _stated(self, name: str) -> float | None:
        value = getattr(self.settings, name)
        value = self.flow.constants.get(name) if value is None else value
        return None if value is None else float(value)

    def _constant(self, name: str) -> float:
        if (value := self._stated(name)) is None:
            value, text = DEFAULTS[name]
            self.assumptions.append(f"{text}; the setting {name} changes it.")
        return value

    def _equation_of_state(self) -> tuple[EquationOfState, str]:
        settings = self.settings
        source = str(self.flow.constants.get("equation_of_state", "")).lower()
        coefficients = ("thermal_expansion", "haline_contraction")
        linear = any(getattr(settings, name) is not None for name in coefficients) or (
            source == "linear" or (not source and any(name in self.flow.constants for name in coefficients))
        )
        usual = "teos10_model" if "teos" in source else "teos10"
        name = settings.equation_of_state or ("linear" if linear else usual)
        return self._linear() if name == "linear" else self._teos10(name == "teos10_model", source)

    def _linear(self) -> tuple[EquationOfState, str]:
        weights, terms = {}, []
        for field, name, sign in (
            ("temperature", "thermal_expansion", 1),
            ("salinity", "haline_contraction", -1),
        ):
            coefficient = self._stated(name)
            if coefficient and field in self.flow.fields:
                weights[field] = sign * coefficient * self._constant("gravity")
                terms.append(f"{name} = {coefficient:g}")
            elif coefficient and getattr(self.settings, name) is not None:
                absent = f"the input has no {field} for {name}. Name it with the setting variables."
                raise Unsupported(self.flow.why_absent(field) or absent)
            elif coefficient:
                absent = f"No {field} is read" if field in self.flow.unread else f"The input has no {field}"
                self.warnings.append(f"{absent}, so buoyancy takes it to be uniform.")
            elif coefficient is None and field in self.flow.fields:
                self.warnings.append(
                    f"{name} is not stated, so buoyancy ignores {field}. Set it, if only to 0."
                )
        if not weights:
            raise Unsupported(
                "a linear equation of state needs temperature with thermal_expansion, or salinity with "
                "haline_contraction. Set the coefficient, or name the variable with the setting variables."
            )
        return Linear(weights), f"a linear equation of state ({', '.join(terms)})"

    def _teos10(self, conservative: bool, source: str) -> tuple[EquationOfState, str]:
        for field in Teos10.fields:
            if field not in self.flow.fields:
                raise Unsupported(
                    self.flow.why_absent(field)
                    or f"the input has no {field} for TEOS-10, and states no linear equation of state. For a "
                    "linear one, set thermal_expansion."
                )
        if importlib.util.find_spec("gsw") is None:
            raise Unsupported("TEOS-10 needs the package gsw. Install coarsegrain[teos10].")
        levels = self.flow.levels
        if levels.depth is None:
            self.assumptions.append("The levels have no depths, so TEOS-10 is taken at the surface pressure.")
        absolute, stated = conservative, self.flow.constants
        if self.settings.equation_of_state is None and (
            stated.get("temperature") == "conservative" or stated.get("salinity") == "absolute"
        ):
            conservative |= stated.get("temperature") == "conservative"
            absolute |= stated.get("salinity") == "absolute"
            self.assumptions.append(
                f"Buoyancy follows TEOS-10, from {'Conservative' if conservative else 'potential'} temperature "
                f"and {'Absolute' if absolute else 'practical'} salinity, as the variables are labelled."
            )
        elif self.settings.equation_of_state is None and "teos" not in source:
            self.assumptions.append(
                "Buoyancy follows TEOS-10, from potential temperature and practical salinity. Set "
                "equation_of_state to teos10_model for Conservative Temperature and Absolute Salinity."
            )
        depths = (0.0,) * levels.count if levels.depth is None else tuple(map(float, levels.depth))
        eos = Teos10(
            self._constant("gravity"), self._constant("reference_density"), depths, conservative, absolute
        )
        return eos, "TEOS-10"

    def _interfaces(self) -> tuple[EquationOfState, str]:
        flow, order = self.flow, self.flow.levels.top_down
        gravities = self.settings.reduced_gravity or tuple(flow.constants.get("reduced_gravity", ()))
        lacking = {
            "a streamfunction": "streamfunction" not in flow.fields,
            "more than one layer": len(order) < 2,
            "the layers' thicknesses": flow.levels.thickness is None,
            "the setting reduced_gravity": not gravities,
            "the setting f0": not flow.constants.get("f0"),
        }
        if any(lacking.values()) or flow.levels.thickness is None:
            needs = ", and ".join(name for name, lacks in lacking.items() if lacks)
            raise Unsupported(f"buoyancy from the interfaces of quasi-geostrophic layers needs {needs}.")
        if len(gravities) != len(order) - 1:
            raise Unsupported(
                f"{len(order)} layers have {len(order) - 1} interfaces, and reduced_gravity has "
                f"{len(gravities)} values. Give one for each interface."
            )
        give = [0.0, *(1 / float(value) for value in gravities), 0.0]
        eos = Interfaces(
            float(flow.constants["f0"]),
            {level: float(flow.levels.thickness[level]) for level in order},
            dict(zip(order, give[:-1], strict=True)),
            dict(zip(order, give[1:], strict=True)),
        )
        return eos, "the layer interfaces"
