"""A fit as a document."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from kraftsim.estimation.dataset import FITTED, HELD_OUT
from kraftsim.estimation.result import Fit
from kraftsim.reports.display_units import shown_unit
from kraftsim.reports.document import (
    Amount,
    Axis,
    Cell,
    Chart,
    Document,
    Heading,
    Item,
    Later,
    Sheet,
    Table,
    Trace,
)
from kraftsim.reports.views.plant import record_section

_MOST_RECORDS = 12
_MOST_ROWS = 200
_ROWS_IN_TERMINAL, _MOST_CORRELATED = 12, 6


def _unit(fit: Fit, name: str) -> str | None:
    """The unit to show a measured variable or an estimate in."""
    if name in fit.units:
        return shown_unit(name, fit.units[name])
    return shown_unit(
        name.partition("@")[0].removeprefix("bias(").removesuffix(")"),
        fit.parameters.loc[name, "unit"] or None,
    )


def _estimates(fit: Fit) -> Table:
    level = f"{100 * fit.confidence:g} %"
    headers = {"value": "Value", "std_error": "Standard error", "lower": f"{level} from", "upper": "to"}
    for kind in ("profile", "bootstrap"):
        if f"{kind}_lower" in fit.parameters:
            headers |= {f"{kind}_lower": f"{kind.capitalize()} from", f"{kind}_upper": "to"}
    headers["start"] = "Start"
    rows: list[list[Cell]] = [
        [name, *(Amount(row[key], _unit(fit, name), key == "std_error", row["value"]) for key in headers)]
        for name, row in fit.parameters.iterrows()
    ]
    return Table("Estimates", ["Parameter", *headers.values()], rows)


def _restated(fit: Fit) -> list[Table]:
    """Estimates in other conventions, which a case may ask for."""
    rows = []
    for label, (name, factor) in fit.record.get("conventions", {}).items():
        rows.append([label, *(fit.parameters.loc[name, ["value", "std_error", "lower", "upper"]] * factor)])
    headers = ["Parameter", "Value", "Standard error", f"{100 * fit.confidence:g} % from", "to"]
    return [Table("In other conventions", headers, rows)] * bool(rows)


def _errors(fit: Fit) -> list[Table]:
    def rows(count: str, keys: list[str]) -> list[list[Cell]]:
        return [
            [name, int(row[count]), *(Amount(row[key], _unit(fit, name), True) for key in keys)]
            for name, row in fit.outputs.iterrows()
            if row[count]
        ]

    note = "RMSE is the root mean square error. The constant is the mean of the fitted readings."
    fitted = rows("readings", ["error", "rmse", "constant_rmse"])
    held = rows("held_out", ["held_out_rmse", "held_out_constant_rmse"])
    return [
        Table("Fitted data", ["Variable", "Readings", "Error", "Model's RMSE", "A constant's"], fitted, note),
        *[Table("Held-out data", ["Variable", "Readings", "Model's RMSE", "A constant's"], held)]
        * bool(held),
    ]


def _listed(fit: Fit, title: str, readings: pd.DataFrame) -> list[Table]:
    rows = [
        [
            row.experiment,
            f"row {row.row:g}" if np.isnan(row.time) else f"{row.time:g} s",
            row.variable,
            Amount(row.measured, _unit(fit, row.variable)),
            Amount(row.model, _unit(fit, row.variable)),
            "outlier" if row.outlier else row.role,
        ]
        for row in readings.head(_MOST_ROWS).itertuples()
    ]
    return [Table(title, ["Experiment", "At", "Variable", "Measured", "Model", "Use"], rows)] * bool(rows)


def _points(readings: pd.DataFrame, x: str, y: str) -> list[Trace]:
    kinds = {
        "measured": (readings["role"] == FITTED) & ~readings["outlier"],
        "held out": readings["role"] == HELD_OUT,
        "outliers": readings["outlier"],
    }
    return [
        Trace(name, readings.loc[own, x].to_numpy(), readings.loc[own, y].to_numpy(), "points")
        for name, own in kinds.items()
        if own.any()
    ]


def _band(name: str, table: pd.DataFrame, x: str, prefix: str, style: Any = "line") -> Trace:
    edges = table[f"{prefix}lower"].to_numpy(), table[f"{prefix}upper"].to_numpy()
    return Trace(
        name,
        table[x].to_numpy(),
        table["model"].to_numpy(),
        style,
        edges if np.isfinite(edges).all() else None,
    )


def _charts(fit: Fit, name: str, readings: pd.DataFrame) -> Iterator[Chart]:
    unit, level = _unit(fit, name), f"{100 * fit.confidence:g} %"
    value, residual = Axis(name, unit), Axis("measured less model", unit, True)
    note = f"The inner band holds the model, and the outer one a new reading, with {level} confidence."
    records = list(readings[readings["time"].notna()].groupby("experiment", sort=False))
    for experiment, own in records[:_MOST_RECORDS]:
        curve = fit.curves[(fit.curves["experiment"] == experiment) & (fit.curves["variable"] == name)]
        curve, time = curve if len(curve) else own, Axis("time", "s")
        title = name if len(fit.record["experiments"]) == 1 else f"{name} in {experiment}"
        bands = [_band("a new reading", curve, "time", "reading_"), _band("model", curve, "time", "")]
        yield Chart(title, time, value, [*_points(own, "time", "measured"), *bands], note)
        yield Chart(f"Residuals of {title}", time, residual, _points(own, "time", "residual"))
    points = readings[readings["time"].isna()]
    if len(points) > 1:
        points, number = points.assign(number=np.arange(1, len(points) + 1)), Axis("point")
        bands = [
            _band("a new reading", points, "number", "reading_", "dashed"),
            _band("model", points, "number", "", "dashed"),
        ]
        yield Chart(name, number, value, [*_points(points, "number", "measured"), *bands], note)
        yield Chart(f"Residuals of {name}", number, residual, _points(points, "number", "residual"))
    if len(readings) > 1:
        both = readings[["measured", "model"]].to_numpy()
        equal = Trace("equal", [both.min(), both.max()], [both.min(), both.max()], "dashed")
        traces = [*_points(readings, "model", "measured"), equal]
        yield Chart(f"Parity of {name}", Axis("model", unit), Axis("measured", unit), traces)


def _profiles(fit: Fit) -> Iterator[Chart]:
    for name, curve in fit.profiles.groupby("parameter", sort=False) if len(fit.profiles) else ():
        values = curve["value"].to_numpy()
        limit = Trace(f"{100 * fit.confidence:g} % limit", [values.min(), values.max()], [1.0, 1.0], "dashed")
        axes = (
            Axis(name, _unit(fit, name)),
            Axis("rise in misfit, over that at the limit"),
        )
        yield Chart(f"Profile of {name}", *axes, [Trace("profile", values, curve["rise"].to_numpy()), limit])


def _correlations(fit: Fit) -> Table:
    matrix = fit.correlation.round(4)
    rows = [[name, *row] for name, row in zip(matrix.index, matrix.to_numpy().tolist(), strict=True)]
    return Table("Correlations", ["", *matrix.columns], rows, shaded=True)


def _details(fit: Fit) -> Iterator[Item]:
    readings = fit.readings
    yield Heading("Data against model")
    for name, own in readings.groupby("variable", sort=False):
        yield from _charts(fit, name, own)
    if len(fit.profiles) or len(fit.parameters) > _MOST_CORRELATED:
        yield Heading("Uncertainty")
        yield from [_correlations(fit)] * (len(fit.parameters) > _MOST_CORRELATED)
        yield from _profiles(fit)
    if len(fit.set_aside) or readings["outlier"].any():
        yield Heading("Data set aside")
        yield from _listed(fit, "Outliers", readings[readings["outlier"]])
    if len(fit.set_aside):
        shown = fit.set_aside.head(_MOST_ROWS)
        note = f"The first {len(shown)} of {len(fit.set_aside)} cells." * (len(shown) < len(fit.set_aside))
        yield Table("Cells not used", list(shown), shown.astype(str).to_numpy().tolist(), note, folded=True)
    given = [
        [name, Amount(value, shown_unit(name, unit)), *origin]
        for name, (value, unit, *origin) in fit.record["given"].items()
    ]
    yield Heading("Parameters")
    yield Table("Not estimated", ["Parameter", "Value", "Provenance", "Source"], given, folded=True)
    yield from record_section({"checksums": fit.record["files"]} | fit.record)


def _sheets(fit: Fit) -> Iterator[Sheet]:
    units = fit.readings["variable"].map(lambda name: fit.units[name] or "")
    frames = {
        "estimates": fit.parameters.reset_index().replace([np.inf, -np.inf], np.nan),
        "readings": fit.readings.assign(unit=units),
        "bootstrap": fit.resamples,
        "set aside": fit.set_aside,
    }
    for name, frame in frames.items():
        if len(frame):
            yield Sheet(name, [(Axis(str(key)), column.to_numpy()) for key, column in frame.items()])


def document(fit: Fit) -> Document:
    count, estimates = int(fit.outputs["readings"].sum()), len(fit.parameters)
    return Document(
        title=fit.title,
        summary=[
            f"{estimates} estimate{'s' * (estimates > 1)} from {count} reading{'s' * (count > 1)}. "
            f"Sum of squared errors {fit.sse:.6g} (SI), AIC {fit.aic:.1f}."
        ],
        answer=[
            _estimates(fit),
            *_restated(fit),
            *[_correlations(fit)] * (1 < estimates <= _MOST_CORRELATED),
            *_errors(fit),
            *(_listed(fit, "Readings", fit.readings) if len(fit.readings) <= _ROWS_IN_TERMINAL else ()),
        ],
        warnings=fit.warnings,
        details=Later(lambda: _details(fit)),
        sheets=Later(lambda: _sheets(fit)),
        files={"fit.json": fit.save, "parameters.json": fit.save_parameters},
    )
