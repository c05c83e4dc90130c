"""A plain Pyomo model as a system."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Self

import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.dae import ContinuousSet
from pyomo.network import Arc
from pyomo.network.plugins.expand_arcs import ExpandArcs

from kraftsim.core.block import discretise
from kraftsim.core.declarations import Sourced
from kraftsim.core.errors import InputError, ModelError, listing
from kraftsim.core.system import Formulation, System
from kraftsim.core.timeslice import named_data
from kraftsim.flowsheets.plain_reader import PlainReader, add_times


class PlainModel(System):
    """What `from_pyomo` returns. It holds a copy, so later changes to the Pyomo model do not reach it."""

    def __init__(self, model: Any, time: Any) -> None:
        super().__init__()
        self.title = "" if model.name == "unknown" else model.name
        self._time_name = None if time is None else time.getname(fully_qualified=True, relative_to=model)
        self._model = model.clone()
        if any(True for _ in self._model.component_data_objects(Arc, active=True)):
            ExpandArcs().apply_to(self._model)
        self._extra_inputs: frozenset[str] = frozenset()
        self._changes: dict[str, float] = {}
        self._origins: dict[str, tuple[str, str]] = {}
        self._reader()

    def _copy(self) -> tuple[Any, Any]:
        model = self._model.clone()
        return model, self._time_name and model.find_component(self._time_name)

    def _reader(self) -> PlainReader:
        return self.cached("reader", lambda: PlainReader(*self._copy(), self._extra_inputs))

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

    def start_time(self) -> float:
        return self._reader().start_time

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
        model, time = self._copy()
        if mesh is not None:
            # The horizon is the call's, so the model's own later points go, with all that they index.
            first = time.first()
            time.clear()
            time.domain = pyo.Reals
            for subset in getattr(time, "_anonymous_sets", None) or ():
                for interval in subset.ranges():
                    interval.start, interval.end = min(interval.start, first), max(interval.end, mesh[-1])
            for t in mesh:
                time.add(t)
            _drop_stale(model, time)
            add_times(model, time, ())
            discretise(model, time)
        return model, time

    def __repr__(self) -> str:
        return f"<Pyomo model with parameters {listing(self.parameters())}>"


def _drop_stale(block: Any, time: Any) -> None:
    for component in list(block.component_objects(descend_into=False)):
        if component.ctype in (pyo.Set, pyo.RangeSet, ContinuousSet) or not hasattr(component, "_data"):
            continue
        if component.is_indexed() and any(subset is time for subset in component.index_set().subsets()):
            for index in [index for index in component._data if index not in component.index_set()]:
                del component._data[index]
        if component.ctype is pyo.Block:
            for data in component.values():
                _drop_stale(data, time)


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
