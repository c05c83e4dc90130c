"""Finds the equations of one time point in a plain Pyomo model, and checks that they stand for all."""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Collection
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import EqualityExpression, UnaryFunctionExpression, replace_expressions
from pyomo.core.expr.numvalue import is_constant, native_numeric_types
from pyomo.dae import DerivativeVar, Integral

from kraftsim.core.declarations import Expr, Info, Range
from kraftsim.core.errors import ModelError, listing
from kraftsim.core.system import Formulation
from kraftsim.core.timeslice import family_of, named_data
from kraftsim.flowsheets.plain_clock import CLOCK, differs_in_time

Series = dict[float | None, Any]


def _gather(model: Any, ctypes: tuple[type, ...], time: Any) -> dict[str, Series]:
    found: dict[str, Series] = {}
    for name, t, data in named_data(model, ctypes, time):
        if hasattr(data, "parent_component"):  # An immutable parameter is a bare number.
            found.setdefault(name, {})[t] = data
    return found


def _number(data: Any) -> float:
    value = pyo.value(data, exception=False)
    return float(value) if type(value) in native_numeric_types else math.nan


def _moves(bound: Expr) -> bool:
    return bound is not None and not is_constant(bound)


def _unit(data: Any) -> str | None:
    units = getattr(data.parent_component(), "get_units", lambda: None)()
    return None if units is None else str(units).replace("**", "^").replace("dimensionless", "1")


class PlainReader:
    """Reads a probed copy of the user's model. `given_times` are the points that the user's own had."""

    def __init__(
        self, model: Any, time: Any, given_times: list[float], extra_inputs: Collection[str]
    ) -> None:
        self._time = time
        self._given_times = given_times
        self.start_time = 0.0 if time is None else float(time.first())
        self._last = None if time is None else time.last()
        self.values: dict[str, float] = {}
        self.schedules: dict[str, tuple[list[float], list[float]]] = {}
        self.formulation = Formulation(model, {}, {}, {}, {}, declared=False)
        self._used: set[str] = set()
        #: The names of whatever is indexed by time.
        self.timed: set[str] = set()
        self._series = _gather(model, (pyo.Var, DerivativeVar, pyo.Param), time)
        self.formulation.clock = self._series.pop(CLOCK, {}).get(None)
        self._place: dict[int, tuple[str, float | None]] = {}
        for name, series in list(self._series.items()):
            if id(self._point(series)) in self._place:
                del self._series[name]  # A Reference: the same data under a second name.
                continue
            self._place |= {id(data): (name, t) for t, data in series.items()}
        initial_conditions = self._read_constraints(model)
        self._read_expressions(model)
        rates = self._read_derivatives()
        for name, series in self._series.items():
            if name not in rates:
                self._read_quantity(name, series, name in extra_inputs)
        self._read_initial_conditions(initial_conditions)
        info, states = self.formulation.info, self.formulation.derivatives
        self.unknowns = {n for n in self._series if n in info and not info[n].settable and n not in states}
        self.degrees_of_freedom = len(self.unknowns) + len(states) - len(self.formulation.equations)
        for name in [name for name in rates if name in self._used]:
            self._add_output(name, rates[name], rates[name])

    def _point(self, series: Series) -> Any:
        return series.get(None, series.get(self._last, next(iter(series.values()))))

    def _signature(self, node: Any, t: float | None, seen: set[tuple[str, float | None]], memo: dict) -> Any:
        """A value that is equal for the same expression at two times."""
        if type(node) in native_numeric_types:
            return float(node)
        if id(node) in self._place:
            name, when = self._place[id(node)]
            seen.add((name, when))
            return name if when in (None, t) else (name, when)
        if not node.is_expression_type():
            return str(node)
        if node.is_named_expression_type():
            return self._signature(node.expr, t, seen, memo)
        if id(node) not in memo:
            kind = node.getname() if isinstance(node, UnaryFunctionExpression) else type(node).__name__
            memo[id(node)] = hash((kind, *(repr(self._signature(a, t, seen, memo)) for a in node.args)))
        return memo[id(node)]

    def _common_form(self, name: str, series: Series) -> bool:
        """Refuse a constraint or expression that changes with time; say if its first time is like the rest."""
        signatures = {}
        self.timed.add(name)
        for t, data in series.items():
            seen: set[tuple[str, float | None]] = set()
            signatures[t] = self._signature(data.expr, t, seen, {})
            if t == self._last:
                self._used |= {used for used, _ in seen}
            if t != self.start_time and (others := [n for n, when in seen if when not in (None, t)]):
                raise ModelError(
                    f"{name} uses {listing(sorted(others))} at another time than its own. "
                    "Write it for one time, with DerivativeVars, and keep initial values in Params."
                )
        given = {signatures.get(t) for t in self._given_times[1:]}
        probed = {form for t, form in signatures.items() if t not in self._given_times}
        first = signatures.get(self.start_time)
        # A rule made in a loop gives another equation when it runs again later, but the same one at each probe.
        if (
            None in given
            or len(given) > 1
            or len(probed) > 1
            or (probed - given and first not in {*given, None})
        ):
            raise differs_in_time(name)
        return first is None or first in given

    def _read_constraints(self, model: Any) -> dict[str, Any]:
        initial_conditions = {}
        for name, series in _gather(model, (pyo.Constraint,), self._time).items():
            data = self._point(series)
            if None in series or list(series) == [self.start_time]:
                seen: set[tuple[str, float | None]] = set()
                self._signature(data.expr, None, seen, {})
                times = {when for _, when in seen} - {None}
                if times == {self.start_time} and data.equality:
                    initial_conditions[name] = data
                    continue
                if times:
                    raise ModelError(
                        f"{name} holds at one time only. Deactivate it, and state it as a limit of the study."
                    )
                self._used |= {used for used, _ in seen}
            elif not self._common_form(name, series):
                initial_conditions[name] = series[self.start_time]
            if not data.equality:
                self._add_limit(name, data.lower, data.body, data.upper, data)
            elif isinstance(data.expr, EqualityExpression):
                self.formulation.equations[name] = tuple(data.expr.args)
            else:
                self.formulation.equations[name] = (data.body, data.upper)
        return initial_conditions

    def _read_expressions(self, model: Any) -> None:
        if integrals := [item.name for item in model.component_objects(Integral)]:
            raise ModelError(
                f"{listing(integrals)} is an Integral. Replace it by a state with that derivative."
            )
        in_equations = set(self._used)
        for name, series in _gather(model, (pyo.Expression, pyo.Objective), self._time).items():
            data = self._point(series)
            if data.expr is None:
                continue
            seen: set[tuple[str, float | None]] = set()
            self._signature(data.expr, self._last, seen, {})
            if None not in series:
                self._common_form(name, series)
            # An output needs all its variables determined, and at the time of the others.
            if all(
                when in (None, self._last) and (n in in_equations or self._is_given(n)) for n, when in seen
            ):
                self._add_output(name, data, data)
        self._used = in_equations

    def _is_given(self, name: str) -> bool:
        data = self._point(self._series[name])
        if data.is_parameter_type() or data.fixed:
            return True
        rates = getattr(data.parent_component(), "_derivative", {})
        return bool(rates)

    def _add_output(self, name: str, expression: Expr, data: Any) -> None:
        self.formulation.quantities[name] = expression
        self.formulation.info[name] = Info(meaning=data.parent_component().doc or "")

    def _add_limit(self, name: str, lower: Expr, body: Expr, upper: Expr, data: Any) -> None:
        """A side that moves with a parameter or with time makes a limit of its own, on the distance to it."""
        least, most = (None if side is None or _moves(side) else pyo.value(side) for side in (lower, upper))
        parts: dict[str, tuple[Expr, Range]] = {}
        if (least, most) != (None, None):
            parts[""] = (body, (least, most))
        for word, side, beyond in (("_lower", lower, (0.0, None)), ("_upper", upper, (None, 0.0))):
            if _moves(side):
                parts[word] = (body - side, beyond)
        for word, (expression, limits) in parts.items():
            alone = len(parts) == 1 and data.ctype is pyo.Constraint
            label = name if alone else family_of(name) + word + name.removeprefix(family_of(name))
            self._add_output(label, expression, data)
            self.formulation.limits[label] = limits
            self.timed |= {label} if name in self.timed else set()

    def _read_derivatives(self) -> dict[str, Any]:
        """Every derivative with respect to time, by its own name."""
        rates = {}
        for name, series in self._series.items():
            data = self._point(series)
            component = data.parent_component()
            if not isinstance(component, DerivativeVar):
                continue
            domains = component.get_continuousset_list()
            if not any(domain is self._time for domain in domains):
                continue
            if name in self._used and len(domains) > 1:
                raise ModelError(
                    f"{name} is a second derivative. Add a state for the first, and differentiate it."
                )
            if name in self._used and data.fixed:
                raise ModelError(f"The derivative {name} is fixed. Unfix it; solve() finds steady states.")
            rates[name] = data
            if name in self._used:
                state, _ = self._place[id(component.get_state_var()[data.index()])]
                self.formulation.derivatives[state] = data
        return rates

    def _read_quantity(self, name: str, series: Series, extra_input: bool) -> None:
        formulation, data = self.formulation, self._point(series)
        first = series.get(self.start_time, data)
        is_state, variable = name in formulation.derivatives, data.is_variable_type()
        given: Series = series if None in series else {t: series[t] for t in self._given_times if t in series}
        fixed = [t for t, item in given.items() if not variable or item.fixed]
        if is_state and any(t != self.start_time for t in fixed):
            raise ModelError(
                f"The state {name} is fixed after the first time. Fix it at the first time only."
            )
        settable = extra_input or (len(fixed) == len(given) and not is_state)
        if not (settable or is_state or name in self._used):
            return
        below, above = (data.lower, data.upper) if variable else (None, None)
        lower = -math.inf if below is None or _moves(below) else data.lb
        upper = math.inf if above is None or _moves(above) else data.ub
        value = _number(first)
        if settable and not variable and math.isnan(value) and name not in self._used:
            return  # A Param that holds something other than a number.
        formulation.quantities[name] = data
        meaning = data.parent_component().doc or ""
        if None not in series:
            self.timed.add(name)
        timed = settable and name in self.timed
        formulation.info[name] = Info(_unit(data), meaning, settable, lower, upper, is_input=timed)
        self._add_limit(name, below if _moves(below) else None, data, above if _moves(above) else None, data)
        if settable:
            self.values[name] = min(max(0.0, lower), upper) if extra_input and math.isnan(value) else value
            values = [_number(item) for item in given.values()]
            if not extra_input:
                self._refuse_function_of_time(name, series)
            if not extra_input and len(set(values)) > 1 and not any(map(math.isnan, values)):
                self.schedules[name] = ([float(t or 0.0) for t in given], values)
        elif not math.isnan(value):
            formulation.guesses[name] = value
            if is_state:
                formulation.starts[name] = value

    def _refuse_function_of_time(self, name: str, series: Series) -> None:
        between: dict[int, set[float]] = {}
        for t, data in series.items():
            if t is not None and t not in self._given_times and not math.isnan(value := _number(data)):
                between.setdefault(bisect(self._given_times, t), set()).add(value)
        if any(len(values) > 1 for values in between.values()):
            raise ModelError(
                f"{name} is given as a function of time, which only the model's own mesh would sample. "
                "Give it a constant value, and pass its course as inputs."
            )

    def _read_initial_conditions(self, conditions: dict[str, Any]) -> None:
        formulation = self.formulation
        for name, constraint in conditions.items():
            seen: set[tuple[str, float | None]] = set()
            self._signature(constraint.expr, None, seen, {})
            sides = list(constraint.expr.args) if isinstance(constraint.expr, EqualityExpression) else []
            bare = [self._place.get(id(side), ("", None))[0] for side in sides]
            states = [state for state in bare if state in formulation.derivatives]
            if states:
                moved = {id(self._series[n][t]): self._point(self._series[n]) for n, t in seen}
                other = sides[1 - bare.index(states[0])]
                formulation.starts[states[0]] = replace_expressions(other, moved)
            elif any(n in formulation.derivatives or n not in formulation.info for n, _ in seen):
                raise ModelError(
                    f"{name} is an initial condition that does not give one state its value. "
                    "Write it as state[t0] == value, or fix the state there."
                )
