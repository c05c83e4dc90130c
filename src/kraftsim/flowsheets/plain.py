"""A plain Pyomo model as a system."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Self

import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.dae import ContinuousSet

from kraftsim.core.declarations import Sourced
from kraftsim.core.errors import InputError, ModelError, listing
from kraftsim.core.system import Formulation, System
from kraftsim.core.timeslice import named_data
from kraftsim.flowsheets.plain_builder import PlainBuilder
from kraftsim.flowsheets.plain_probe import probed_copy
from kraftsim.flowsheets.plain_reader import PlainReader


class PlainModel(System):
    """What `from_pyomo` returns. It holds a copy, so later changes to the Pyomo model do not reach it."""

    def __init__(self, model: Any, time: Any) -> None:
        super().__init__()
        self.title = "" if model.name == "unknown" else model.name
        self._model, self._time = probed_copy(model, time)
        self._given_times = [] if time is None else list(time)
        self._extra_inputs: frozenset[str] = frozenset()
        self._changes: dict[str, float] = {}
        self._origins: dict[str, tuple[str, str]] = {}
        self._start_time = self._reader().start_time

    def _reader(self) -> PlainReader:
        return self.cached(
            "reader", lambda: PlainReader(self._model, self._time, self._given_times, self._extra_inputs)
        )

    def _formulate(self) -> Formulation:
        return self._reader().formulation

    def _structure(self) -> Hashable:
        return self._extra_inputs

    def _settable(self) -> Iterable[str]:
        return self._reader().values

    def _set(self, settings: Mapping[str, object], bare: bool) -> None:
        for name, value in settings.items():
            sourced = value if isinstance(value, Sourced) else Sourced(value, "given")
            self._changes = self._changes | {name: self.value_of(name, sourced.value)}
            self._origins = self._origins | {name: (sourced.provenance, sourced.source)}

    def parameters(self) -> dict[str, float]:
        return self._reader().values | self._changes

    def origins(self) -> dict[str, tuple[str, str]]:
        return super().origins() | self._origins

    def schedules(self) -> dict[str, tuple[list[float], list[float]]]:
        return {name: table for name, table in self._reader().schedules.items() if name not in self._changes}

    def with_inputs(self, names: Iterable[str]) -> Self:
        reader = self._reader()
        loose = [name for name in names if name in reader.unknowns][: max(reader.degrees_of_freedom, 0)]
        if not loose:
            return self
        changed = copy.copy(self)
        changed._extra_inputs = self._extra_inputs | set(loose)
        return changed

    def build(self, mesh: Sequence[float] | None) -> tuple[Any, Any]:
        time_name = None if self._time is None else self._time.local_name
        return PlainBuilder(self.formulation(), self._reader().timed, time_name).build(mesh)

    def __repr__(self) -> str:
        return f"<Pyomo model with parameters {listing(self.parameters())}>"


def from_pyomo(model: Any, time: Any = None) -> PlainModel:
    """Give an undiscretised Pyomo model, sub-blocks included, the solvers that flowsheets have.

    Fixed variables and mutable parameters become parameters and inputs, the states' values at the first
    time become the start, and expressions become outputs. `time` is None for an algebraic model.
    """
    if not isinstance(model, BlockData) or not model.is_constructed():
        raise InputError(
            "from_pyomo takes a ConcreteModel. For an AbstractModel, call create_instance() first."
        )
    domains = list(model.component_objects(ContinuousSet))
    if time is not None and not any(time is domain for domain in domains):
        raise InputError(
            f"time= must be a ContinuousSet of this model. It has: {listing(d.name for d in domains) or 'none'}."
        )
    for domain in domains:
        discretised = bool(domain.get_discretization_info())
        if domain is time and discretised:
            raise ModelError(
                f"{domain.name} is already discretised. Call from_pyomo before you discretise it."
            )
        if domain is not time and not discretised:
            raise ModelError(
                f"The ContinuousSet {domain.name} is neither the time nor discretised. "
                f"Pass time=model.{domain.name}, or discretise it first."
            )
    for name, _, variable in named_data(model, (pyo.Var,), time):
        if not variable.fixed and not variable.is_continuous():
            raise ModelError(f"{name} is an integer variable. Fix it, or make it continuous.")
    system = PlainModel(model, time)
    if unset := [name for name, value in system.parameters().items() if math.isnan(value)]:
        raise ModelError(f"{listing(unset)} has no value. Give it one in the Pyomo model.")
    return system
