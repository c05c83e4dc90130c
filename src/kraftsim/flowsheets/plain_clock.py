"""Rewrites the rules of a plain model that compute with the time index, so that they compute with a clock."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr import replace_expressions
from pyomo.core.expr.numeric_expr import ARG_TYPE, NumericValue, register_arg_type

from kraftsim.core.errors import ModelError
from kraftsim.core.timeslice import time_position

CLOCK = "kraftsim_clock"


def _with_first_only(relation: Callable[[float, float], bool]) -> Any:
    def compare(self: _Moment, other: Any) -> bool:
        # A switch at any other time could lie beyond the probes, where nothing would see it.
        if other != self.first:
            raise TypeError("the rule switches at a time")
        return relation(self.t, other)

    return compare


class _Moment(NumericValue):
    """A point of the time set when it is used as an index, and a symbol in arithmetic."""

    def __init__(self, t: float, first: float) -> None:
        self.t, self.first = t, first

    def __hash__(self) -> int:
        return hash(self.t)

    def __eq__(self, other: object) -> bool:
        return self.t == other

    def __ne__(self, other: object) -> bool:
        return self.t != other

    __lt__, __le__, __gt__, __ge__ = map(
        _with_first_only, (operator.lt, operator.le, operator.gt, operator.ge)
    )

    def is_potentially_variable(self) -> bool:
        return False


register_arg_type(_Moment, ARG_TYPE.NPV)


def differs_in_time(name: str) -> ModelError:
    return ModelError(
        f"{name} differs between time points: it switches at a time, looks the time up in a table or an "
        "immutable Param, or passes it to a function of math or NumPy. Use Pyomo's functions, such as "
        "pyo.sin(t), or a mutable Param whose values you pass as inputs."
    )


def _rule(component: Any) -> Any:
    return component.rule if component.ctype is pyo.Constraint else getattr(component, "_rule", None)


def _timed(model: Any, time: Any) -> list[Any]:
    """The components with a rule over time. Expressions come first, since constraints hold their members."""
    found = (
        item for kind in (pyo.Expression, pyo.Constraint) for item in model.component_objects(kind, True)
    )
    return [item for item in found if time_position(item, time) is not None and _rule(item) is not None]


def _keys(index: Any) -> list[Any]:
    return list(index) if isinstance(index, tuple) else [index]


def _with_moment(component: Any, index: Any, time: Any) -> tuple[Any, _Moment]:
    """What the rule gives for `index` when its time is a `_Moment`, and that moment."""
    keys, position = _keys(index), time_position(component, time) or 0
    keys[position] = moment = _Moment(keys[position], time.first())
    try:
        return _rule(component)(component.parent_block(), tuple(keys) if len(keys) > 1 else moment), moment
    except TypeError:  # It needed the time as a plain number.
        raise differs_in_time(component.name) from None


def _holds(node: Any, moment: _Moment) -> bool:
    pending, seen = list(node) if isinstance(node, tuple) else [node], set()
    while pending:
        if (item := pending.pop()) is moment:
            return True
        if (
            id(item) not in seen
            and not isinstance(item, type)
            and getattr(item, "is_expression_type", bool)()
        ):
            seen.add(id(item))
            pending += () if item.is_named_expression_type() else item.args
    return False


def first_to_use_time(model: Any, time: Any) -> str | None:
    """The name of a component whose rule computes with the time, if there is one."""
    for component in _timed(model, time):
        position = time_position(component, time) or 0
        for index in [index for index in component if _keys(index)[position] == time.last()]:
            try:
                if _holds(*_with_moment(component, index, time)):
                    return str(component.name)
            except ModelError:
                raise
            except Exception:  # A rule may raise anything when it runs again. The probes must then do.
                continue
    return None


def _repeats_itself(component: Any) -> bool:
    """A rule made in a loop gives another equation when it runs again, and must be left alone."""
    rule, block = _rule(component), component.parent_block()
    written = (
        (lambda made: ConstraintData(made).expr) if component.ctype is pyo.Constraint else (lambda made: made)
    )
    return all(
        getattr(data, "active", True) and str(written(rule(block, index))) == str(data.expr)
        for index, data in component.items()
    )


def use_clock(model: Any, time: Any) -> None:
    """Add the Param `CLOCK`, and give the components new members that use it. The old ones are not changed."""
    model.add_component(CLOCK, clock := pyo.Param(initialize=time.first(), mutable=True))
    for component in list(filter(_repeats_itself, _timed(model, time))):
        for index in list(component):
            made, moment = _with_moment(component, index, time)
            del component._data[index]
            component[index] = made
            data = component[index]
            data.set_value(
                replace_expressions(data.expr, {id(moment): clock}, remove_named_expressions=False)
            )
