"""Equation-oriented models of the kraft pulp mill and its lime cycle.

The names in `__all__` are the public interface. Each is imported when it is first used.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

from kraftsim.core.presentation import set_presenter

_PUBLIC = {
    "cases.case": ("load",),
    "core.declarations": ("Choice", "Input", "Law", "Option", "Parameter", "Sourced", "State", "Variable"),
    "core.dimensions": ("si",),
    "core.errors": ("InputError", "KraftsimError", "SolveError"),
    "core.result": ("Result",),
    "core.storage": ("load_result",),
    "core.streams": ("Inlet", "Inventory", "Outlet"),
    "core.unit": ("Unit",),
    "estimation.estimate": ("Estimate",),
    "estimation.experiment": ("Experiment",),
    "estimation.fitting": ("fit",),
    "estimation.parameter_set": ("load_parameters",),
    "estimation.reconciliation": ("reconcile",),
    "estimation.result": ("Fit", "load_fit"),
    "flowsheets.flowsheet": ("Flowsheet",),
    "flowsheets.plain": ("from_pyomo",),
    "plantdata.reader": ("read_data",),
    "solvers.export": ("to_pyomo",),
    "solvers.schedule": ("Ramp", "Step"),
    "solvers.simulate": ("simulate",),
    "solvers.solve": ("solve",),
    "studies.influence": ("sensitivities", "sobol_indices"),
    "studies.optimize": ("optimize",),
    "studies.pareto": ("pareto",),
    "studies.saving": ("load_study",),
    "studies.sweep": ("sweep",),
}
_PACKAGES = ("chemistry", "flowsheets", "models", "testing")
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = [*_HOMES, *_PACKAGES]

set_presenter(lambda: import_module("kraftsim.reports.presenter"))


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("kraftsim.core.storage").versions()["kraftsim"]
    if name in _PACKAGES:
        return import_module(f"kraftsim.{name}")
    if name not in _HOMES:
        raise AttributeError(f"kraftsim has no {name!r}. It offers: {', '.join(sorted(__all__))}.")
    found = globals()[name] = getattr(import_module(f"kraftsim.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return sorted(__all__)
