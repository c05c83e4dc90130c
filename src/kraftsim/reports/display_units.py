"""The units that numbers are shown in."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from kraftsim.core.errors import unknown_name
from kraftsim.core.quantities import conversion, unit_label

SYSTEMS = ("si", "mill", "us")
# For a declared unit: the metric mill unit and the US one.
_SHOWN = {
    "K": ("°C", "°F"),
    "K difference": ("°C", "°F"),
    "kg": ("kg", "lb"),
    "kg/s": ("kg/s", "lb/min"),
    "m": ("m", "ft"),
    "m^2": ("m^2", "ft^2"),
    "m^3": ("m^3", "ft^3"),
    "m^3/s": ("m^3/h", "gal/min"),
    "kg/m^3": ("g/L", "lb/ft^3"),
    "kg/m^3 as Na2O": ("g/L as Na2O", "lb/ft^3 as Na2O"),
    "Pa": ("kPa", "psi"),
    "W": ("kW", "Btu/h"),
}


@dataclass(frozen=True)
class DisplayUnit:
    label: str
    factor: float = 1.0
    offset: float = 0.0

    def convert(self, si_values: Any) -> Any:
        return (si_values - self.offset) / self.factor


def display_unit(unit: str | None, system: str, difference: bool = False) -> DisplayUnit:
    if system not in SYSTEMS:
        raise unknown_name("unit system", system, SYSTEMS)
    if system == "si" or unit not in _SHOWN:
        return DisplayUnit(unit_label(unit).replace("^2", "²").replace("^3", "³"))
    shown = _SHOWN[unit][system == "us"]
    factor, offset = conversion(shown, unit)
    return DisplayUnit(shown.replace("^2", "²").replace("^3", "³"), factor, 0.0 if difference else offset)
