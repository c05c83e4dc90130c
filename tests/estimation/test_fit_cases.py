"""The shipped cases, through the command line. The extruder's, the calciner's and the bed's are in tests/models."""

import json
import runpy

import pandas as pd
import pytest
from pytest import approx

import kraftsim as ks
from kraftsim.core.workspace import copy_workspace

WEEK = "estimation/slaker-week-synthetic.toml"
RECONCILE = "estimation/causticizing-reconcile-synthetic.toml"


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    copy_workspace(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def answer(workspace, run_command):
    def run(*arguments):
        status, out, error = run_command(*arguments, "--json")
        assert status == 0, error
        return json.loads(out)

    return run


@pytest.mark.parametrize(
    "options",
    [
        (),
        ("--method", "collocation"),
        ("--set", "slaker.k0=1100 m^3/(kg*s)"),
        ("--set", "slaker.k0=0.11 m^3/(kg*s)"),
    ],
)
def test_the_published_outlet_gives_the_published_constant(answer, options):
    found = answer("fit", "estimation/slaker-k10.toml", *options)
    assert found["conventions"]["k1,0 of Andreola et al."] == approx(2100, rel=0.05)


def test_the_week_gives_its_generator_s_values_and_another_case_loads_them(workspace, answer):
    found = answer("fit", WEEK, "--out", "fitted")
    for name, value in runpy.run_path("data/make_slaker_week.py")["TRUTH"].items():
        row = found["parameters"][name]
        assert row["lower"] < value < row["upper"]
        assert row["std_error"] < 0.04 * value
    assert all(row["held_out_rmse"] < row["held_out_constant_rmse"] / 2 for row in found["outputs"].values())
    assert all(any(word in text for text in found["warnings"]) for word in ("autocorrelated", "synthetic"))

    (workspace / "ours.toml").write_text(
        'format = 1\nbase = "flowsheets/causticizing.toml"\nparameters = ["fitted/parameters.json"]\n'
    )
    values = answer("solve", "ours.toml")["values"]
    assert (values["causticizer2.k0"], values["lime.availability"]) == tuple(
        found["values"][name] for name in ("*.k0", "lime.availability")
    )
    provenance, source = ks.load("ours.toml").origins()["slaker.k0"]
    assert provenance == "calibrated"
    assert "slaker-week-historian-synthetic.csv" in source


def test_the_generator_makes_the_shipped_week(root, tmp_path):
    runpy.run_path(str(root / "data/make_slaker_week.py"))["write"](tmp_path)
    for record, last_digit in (("historian", 0.01), ("laboratory", 0.1)):
        name = f"slaker-week-{record}-synthetic.csv"
        made, shipped = (
            ks.read_data(folder / name, date_order="dmy").frame for folder in (tmp_path, root / "data")
        )
        pd.testing.assert_frame_equal(made, shipped, rtol=0, atol=1.5 * last_digit)


def test_the_digester_s_multipliers_reproduce_two_cooks_and_fail_on_the_third(answer):
    found = answer("fit", "estimation/digester-eucalyptus.toml", "--out", "fitted")
    fit = ks.load_fit("fitted/fit.json")
    digester = ks.load("estimation/digester-eucalyptus.toml").with_values(fit.parameter_set())
    cooks = ks.read_data("data/eucalyptus-cooks.csv")
    for k in (0, 1):
        cook = {name: f"{value} {cooks.units[name] or ''}" for name, value in cooks.frame.iloc[k].items()}
        kappa, pulp_yield = (
            float(cook.pop(f"digester.{name}").split()[0]) for name in ("kappa", "pulp_yield")
        )
        end = ks.solve(digester, cook)
        assert (end["digester.kappa"], 100 * end["digester.pulp_yield"]) == approx((kappa, pulp_yield), abs=1)
    assert "a plain constant predicts digester.kappa" in found["warnings"][0]


def test_the_lime_scale_is_found_to_read_high(answer, workspace):
    found = answer("reconcile", RECONCILE, "--out", "checked")
    lime = found["sensors"]["lime.flow"]
    assert found["suspects"] == ["lime.flow"]
    assert lime["measured"] / (lime["measured"] - lime["bias"]) == approx(1.1, abs=0.005)
    assert len(pd.read_csv("checked/sensors.csv")) == 10
    assert answer("reconcile", RECONCILE, "--set", "lime.flow=9.1 t/h")["suspects"] == []


@pytest.mark.parametrize(
    ("command", "case", "old", "new", "message"),
    [
        ("fit", WEEK, "TI-5104 Temperatura do apagador", "TI-5140", "Unknown tag"),
        ("fit", WEEK, '"lime.availability" =', '"lime.availabilty" =', "Did you mean 'lime.availability'"),
        ("check", WEEK, "[fit]", '[fit]\nmethod = "collocation"', "Use the default method"),
        ("fit", "estimation/slaker-k10.toml", '"1 m^3/(kg*s)"', "1", "has no unit"),
        ("check", RECONCILE, '"10.0 t/h"', "10.0", "has no unit"),
    ],
)
def test_a_mistake_in_a_case_is_named_with_its_line(workspace, run_command, command, case, old, new, message):
    path = workspace / case
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    status, _, error = run_command(command, case)
    assert status == 2
    assert message in " ".join(error.split())
    assert ", line " in error
