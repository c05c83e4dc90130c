"""The workbook and the CSV files."""

import csv
import math

import openpyxl
import pyomo.core as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import kraftsim as ks
from kraftsim.reports import workbook
from kraftsim.reports.folder import write_report
from kraftsim.reports.page import page_of
from kraftsim.reports.presenter import document_of, report


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_the_workbook_is_in_the_chosen_units_and_the_csv_in_si(run, tmp_path):
    report(run, tmp_path, "us")
    headings, *rows = openpyxl.load_workbook(tmp_path / "report.xlsx")["Values"].values
    column = headings.index("slaker.temperature [°F]")
    assert [row[column] for row in rows] == pytest.approx(1.8 * run.array("slaker.temperature") - 459.67)
    assert "slaker.TTA [lb/ft³ as Na2O]" in headings

    headings, *rows = read_csv(tmp_path / "values.csv")
    assert len(headings) == 1 + len(run.varying())
    for heading, expected in (
        ("time [s]", run.time),
        ("slaker.TTA [kg/m^3 as Na2O]", run.array("slaker.TTA")),
    ):
        assert [float(row[headings.index(heading)]) for row in rows] == pytest.approx(expected, rel=1e-11)


def test_a_steady_state_lists_every_value(steady, tmp_path):
    report(steady, tmp_path, "mill")
    assert {name: float(value) for name, value, _ in read_csv(tmp_path / "values.csv")[1:]} == pytest.approx(
        steady.values, rel=1e-11
    )
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    assert {"Summary", "Streams", "Balances of the plant", "Parameters"} <= set(book.sheetnames)
    assert ("slaker.CE", pytest.approx(100 * steady["slaker.CE"]), "%") in list(book["Values"].values)


def test_a_saved_result_gives_the_same_page(run, tmp_path):
    report(run, tmp_path, "mill")
    again = ks.load_result(tmp_path / "result.json")
    assert page_of(document_of(again), "mill") == (tmp_path / "report.html").read_text(encoding="utf-8")


def test_no_text_becomes_a_formula_or_a_path(awkward, awkward_names, tmp_path):
    written = write_report(awkward, tmp_path / "out", "si")
    assert sorted(written) == sorted(path for path in tmp_path.rglob("*") if path.is_file())
    assert {path.parent for path in written} == {tmp_path / "out"}
    book = openpyxl.load_workbook(tmp_path / "out/report.xlsx")
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert set(awkward_names) <= {cell.value for cell in cells}
    texts = {cell for row in read_csv(tmp_path / "out/up.csv") for cell in row}
    assert "'=SUM(1,2)" in texts
    assert not any(text.startswith("=") for text in texts)


def test_a_sheet_that_is_cut_short_says_so(run, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "_MOST_CELLS", 10 * len(run.time))
    report(run, tmp_path)
    headings, *rows = openpyxl.load_workbook(tmp_path / "report.xlsx")["Values"].values
    assert (len(headings), len(rows)) == (11, len(run.time))
    assert "values.csv has every row and column" in headings[-1]


def test_a_file_that_cannot_be_replaced_does_not_cost_the_others(steady, tmp_path):
    (tmp_path / "report.xlsx").mkdir()
    with pytest.raises(ks.InputError, match=r"report\.xlsx cannot be written"):
        report(steady, tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {
        "report.html",
        "report.xlsx",
        "result.json",
        "values.csv",
    }
    with pytest.raises(ks.InputError, match="is a file"):
        report(steady, tmp_path / "values.csv")


def test_a_plain_pyomo_model_gets_a_report_with_no_units_or_flowsheet(tmp_path):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.k = pyo.Param(initialize=2.0, mutable=True)
    m.y = pyo.Var([1, 2], m.t, initialize=1.0)
    m.dy = DerivativeVar(m.y, wrt=m.t)
    m.decay = pyo.Constraint([1, 2], m.t, rule=lambda m, i, t: m.dy[i, t] == -i * m.k * m.y[i, t])
    run = ks.simulate(ks.from_pyomo(m, time=m.t), times=[0, 0.5, 1])
    assert "Flowsheet" not in report(run, tmp_path, "us").read_text(encoding="utf-8").partition("</nav>")[0]
    headings, *rows = openpyxl.load_workbook(tmp_path / "report.xlsx")["Values"].values
    assert rows[-1][headings.index("y[1]")] == pytest.approx(math.exp(-2), rel=1e-4)
    assert [trace.name for trace in run.plot("y").data] == ["y[1]", "y[2]"]
