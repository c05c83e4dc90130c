"""Digester: Park et al. (1986). That paper's figures were not available, so no row reproduces it."""

from __future__ import annotations

from collections.abc import Iterator

from kraftsim.cases.case import load
from kraftsim.core.workspace import shipped
from kraftsim.solvers.solve import solve
from kraftsim.validation import Figure

_V3 = {"max_temperature": 442.0, "heating_rate": 0.03574}
_SEPARATE = "A separate implementation of the same equations; not a published figure"
# Each cook's case file and settings, and then its kappa and its yield in %.
_COMPUTED: dict[str, tuple[str, dict, float, float]] = {
    "V1 at 3600 s": ("digester", {"cook_time": 3600}, 160.2, 77.34),
    "V1 at 4800 s": ("digester", {"cook_time": 4800}, 78.5, 58.75),
    "V1": ("digester", {}, 26.54, 49.51),
    "V3 at 4800 s": ("digester", _V3 | {"cook_time": 4800}, 38.5, 52.53),
    "V3": ("digester", _V3, 23.56, 48.39),
    "V1 as printed": ("digester-printed", {}, 25.04, 50.06),
    "V3 as printed": ("digester-printed", _V3, 21.01, 48.57),
    "V1 out of alkali": ("digester", {"initial_alkali": 400}, 150.8, 78.53),
    "Softwood": ("digester-softwood", {}, 32.71, 47.80),
}
_PELLITA = {"liquor_to_wood": "3.5 L/kg", "max_temperature": "165 degC", "target_h_factor": 800}
_GLOBULUS = {"sulfidity": 0.3, "max_temperature": "151 degC", "cook_time": "178 min"}
_MEASURED = {
    "E. pellita, 16 % AA": (_PELLITA | {"active_alkali": 0.16}, 16.69, 53.0),
    "E. pellita, 20 % AA": (_PELLITA | {"active_alkali": 0.20}, 13.4, 50.6),
    "E. globulus, 21 % AA": (_GLOBULUS | {"active_alkali": 0.21}, 16.1, 51.6),
}
# About what two laboratories would differ by, in kappa units and in points of yield.
_MEASURED_TOLERANCE = 1.0
_KAPPA_MISSED = ("E. pellita, 20 % AA",)


def figures() -> Iterator[Figure]:
    cases = {case: load(shipped(f"models/{case}.toml")) for case, *_ in _COMPUTED.values()}

    def cook(case: str, settings: dict) -> tuple[float, float]:
        end = solve(cases[case], {f"digester.{name}": value for name, value in settings.items()})
        return end["digester.kappa"], 100 * end["digester.pulp_yield"]

    for name, (case, settings, kappa, pulp) in _COMPUTED.items():
        found_kappa, found_pulp = cook(case, settings)
        yield Figure(f"{name}: kappa", "", kappa, found_kappa, 0.01 * kappa, "verified", _SEPARATE)
        yield Figure(f"{name}: yield", "%", pulp, found_pulp, 0.1, "verified", _SEPARATE)

    for name, (settings, kappa, pulp) in _MEASURED.items():
        found_kappa, found_pulp = cook("digester", {"charged_as": "AA", "heating": "time", **settings})
        yield Figure(
            f"{name}: measured kappa",
            "",
            kappa,
            found_kappa,
            _MEASURED_TOLERANCE,
            "not reproducible" if name in _KAPPA_MISSED else "reproduced",
            "The alkali's basis, the heating and the chips are assumed: a check of plausibility only",
        )
        yield Figure(
            f"{name}: measured yield",
            "%",
            pulp,
            found_pulp,
            _MEASURED_TOLERANCE,
            "not reproducible",
            "The default constants give 7 to 8 points too little. Fit carbohydrate_factor to your wood",
        )
