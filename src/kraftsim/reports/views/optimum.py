"""An optimum as a document."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from kraftsim.core.quantities import conversion, unit_label
from kraftsim.reports.document import Amount, Axis, Cell, Chart, Document, Sheet, Table, Trace
from kraftsim.reports.views import result as result_view

if TYPE_CHECKING:
    from kraftsim.studies.objective import Objective
    from kraftsim.studies.optimum import Optimum, Standing

_SHOWN_EDGES = 25
_SHOWN_LIMITS = 12


def shown_unit(objective: Objective) -> tuple[float, str | None]:
    """A factor and a unit in which to show an objective. Money flows by the hour."""
    if objective.priced and str(objective.unit).endswith("/s"):
        return 3600.0, f"{str(objective.unit)[:-2]}/h"
    return 1.0, objective.unit


def _amount(objective: Objective, value: float) -> Amount:
    factor, unit = shown_unit(objective)
    return Amount(factor * value, unit)


def _clock(duration: float) -> tuple[str, float]:
    return ("h", 3600) if duration > 6 * 3600 else ("min", 60) if duration > 3000 else ("s", 1)


def _worth(best: Optimum, row: Standing) -> str:
    factor, unit = shown_unit(best.summary.objective)
    limit, step = row.limit, unit_label(row.limit.unit)
    if limit.shown is not None and limit.unit is not None:
        factor, step = factor * conversion(limit.shown, limit.unit)[0], limit.shown
    gain = f"{factor * row.worth:.4g} {unit_label(unit)}".rstrip()
    direction = "higher" if row.side == "upper" else "lower"
    return f"{gain} for each {'point' if step == '%' else step or 'unit'} {direction}"


def _limit_tables(best: Optimum) -> list[Table]:
    label, seconds = _clock(best.duration or 0.0)
    rows = [row for row in best.summary.standings if row.binds]
    timed = any(row.during for row in rows)

    def when(row: Standing) -> list[Cell]:
        span = row.during and f"{row.during[0] / seconds:.3g} to {row.during[1] / seconds:.3g} {label}"
        return [span] if timed else []

    binding = Table(
        "Limits that bind",
        ["Limit", *["When"] * timed, "Relaxing it gains"],
        [[row.limit.stated(row.side), *when(row), _worth(best, row)] for row in rows],
        "The gains are slopes at the optimum, so they hold for small changes.",
    )
    loose = [row for row in best.summary.standings if not row.binds and row.limit.kind != "decision"]
    others = [[row.limit.stated(row.side), row.limit.amount(row.reached)] for row in loose]
    more = f"And {len(loose) - _SHOWN_LIMITS} more." if len(loose) > _SHOWN_LIMITS else ""
    return [binding, Table("Limits with room to spare", ["Limit", "Reached"], others[:_SHOWN_LIMITS], more)]


def _decision_tables(best: Optimum) -> list[Table]:
    summary, info = best.summary, best.result.info
    rows: list[list[Cell]] = [
        [n, Amount(v, info[n].unit), info[n].meaning] for n, v in summary.constants.items()
    ]
    if any(row.limit.name == "duration" and row.limit.kind == "decision" for row in summary.standings):
        rows.append(["duration", Amount(best.duration or 0.0, "s"), "Length of the run"])
    tables = [Table("Decisions", ["Name", "Value", "Meaning"], rows)]
    if summary.profiles:
        (label, seconds), times = _clock(best.duration or 0.0), next(iter(summary.profiles.values()))[1]
        stride = -(-len(times) // _SHOWN_EDGES)
        moves: list[list[Cell]] = [
            [times[k] / seconds, *(Amount(v[k], info[n].unit) for n, (_, _, v) in summary.profiles.items())]
            for k in range(0, len(times), stride)
        ]
        note = f"One time in {stride} is shown; --out and --json give all." if stride > 1 else ""
        tables.append(Table("Profiles", [f"time [{label}]", *summary.profiles], moves, note))
    return tables


def _objective_table(best: Optimum) -> Table:
    objective, parts = best.summary.objective, best.summary.parts
    rows: list[list[Cell]] = [
        [name, _amount(objective, part)] for name, part in parts.items() if len(parts) > 1
    ]
    rows.append([objective.label, _amount(objective, best.objective)])
    return Table("Objective", ["Least" if objective.sign > 0 else "Most", "Value"], rows)


def _charts(best: Optimum) -> list[Chart]:
    """Each profile, and each variable of the objective and the limits, with its limits as dashed lines."""
    summary, result = best.summary, best.result
    if result.time is None:
        return []
    limited = [row for row in summary.standings if row.limit.kind in ("decision", "constraint", "model")]
    names = [*summary.profiles, *summary.objective.names, *(row.limit.name for row in summary.standings)]
    charts = []
    for name in list(dict.fromkeys(n for n in names if n in result and n not in summary.constants))[:12]:
        shape, times, values = summary.profiles.get(name) or ("linear", result.time, result.array(name))
        traces = [Trace(name, times, values, "steps" if shape == "steps" else "line")]
        traces += [
            Trace(
                f"{row.side} limit", result.time[[0, -1]], np.full(2, getattr(row.limit, row.side)), "dashed"
            )
            for row in limited
            if row.limit.name == name
        ]
        charts.append(Chart(name, Axis("time", "s"), Axis(name, result.info[name].unit), traces))
    return charts


def _worth_chart(best: Optimum) -> list[Chart]:
    rows = [row for row in best.summary.standings if row.binds]
    factor, unit = shown_unit(best.summary.objective)
    gains = [0.01 * factor * row.worth * abs(getattr(row.limit, row.side)) for row in rows]
    trace = Trace("gain", [row.limit.stated(row.side) for row in rows], gains, "bars")
    title = "Gain if a limit is relaxed by 1 % of its SI value"
    return [Chart(title, Axis("limit"), Axis("gain", unit, difference=True), [trace])] * any(gains)


def document(best: Optimum) -> Document:
    summary, plant = best.summary, result_view.document(best.result)
    sentences = [] if any(row.binds for row in summary.standings) else ["No limit binds."]
    if summary.elements:
        sentences.append(
            f"Found on {summary.elements} collocation elements, and run again through the integrator, "
            "whose values these are."
        )
    tables = [_objective_table(best), *_decision_tables(best), *_limit_tables(best)]
    columns = [(Axis(n, best.result.info[n].unit), values) for n, (_, _, values) in summary.profiles.items()]
    edges = [(Axis("time", "s"), times) for _, times, _ in summary.profiles.values()][:1]
    return replace(
        plant,
        summary=[*sentences, *plant.summary],
        answer=[table for table in tables if table.rows],
        details=[*_charts(best), *_worth_chart(best), *plant.answer, *plant.details],
        sheets=[Sheet("decisions", [*edges, *columns])] * bool(columns) + list(plant.sheets),
        files={"optimum.json": best.save, **plant.files},
    )
