"""A copy of a plain model with extra time points, which show whether its equations depend on time."""

from __future__ import annotations

import contextlib
import logging
from typing import Any

import pyomo.core as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.dae import ContinuousSet
from pyomo.dae.misc import expand_components
from pyomo.network import Arc
from pyomo.network.plugins.expand_arcs import ExpandArcs

from kraftsim.flowsheets.plain_clock import CLOCK, differs_in_time, first_to_use_time, use_clock

# Uneven, so that no periodic function of time takes the same value at all of them.
_PROBES = (0.0013, 0.0719, 0.1931, 0.3137, 0.4271, 0.5573, 0.6829, 0.8111, 0.9377)


def _extend_parameters(components: list[Any]) -> None:
    """Pyomo leaves the rules of Params out when it extends a model. One that reads a table fails here."""
    for param in components:
        if (
            param.ctype is pyo.Param
            and param.mutable
            and param._rule is not None
            and param.index_set().isfinite()
        ):
            with contextlib.suppress(Exception):
                for index in param.index_set():
                    if index not in param._data or param._data[index]._value is pyo.Param.NoValue:
                        param[index] = param._rule(param.parent_block(), index)


def _extended_copy(model: Any, time: Any, clocked: bool) -> Any:
    """Rules often close over the model itself, so they must run on it. It is put back as it was."""
    first, span = time.first(), time.last() - time.first()
    added = [t for share in _PROBES if (t := first + share * span) not in time]
    components = [item for item in model.component_objects() if item.is_indexed() and not item.is_reference()]
    before = [(component, dict(component._data)) for component in components]
    was_changed = time.get_changed()
    try:
        for t in added:
            time.add(t)
        time.set_changed(True)
        with LoggingIntercept(None, "pyomo", logging.CRITICAL):
            expand_components(model)
            _extend_parameters(components)
            if clocked:
                use_clock(model, time)
        return model.clone()
    finally:
        model.del_component(CLOCK)
        for t in added:
            time.discard(t)
        time.set_changed(was_changed)
        for component, data in before:
            component._data.clear()
            component._data.update(data)


def probed_copy(model: Any, time: Any) -> tuple[Any, Any]:
    """The copy, with its arcs expanded, and its time set."""
    copied = None
    if time is not None:
        timely = first_to_use_time(model, time)
        # The user's rules run here and may raise anything. The model's own points must then do.
        try:
            copied = _extended_copy(model, time, clocked=timely is not None)
        except Exception:
            if timely:
                raise differs_in_time(timely) from None
    if copied is None:
        copied = model.clone()
    if any(True for _ in copied.component_data_objects(Arc, active=True, descend_into=pyo.Block)):
        ExpandArcs().apply_to(copied)
    domains = zip(
        model.component_objects(ContinuousSet), copied.component_objects(ContinuousSet), strict=True
    )
    return copied, next((twin for domain, twin in domains if domain is time), None)
