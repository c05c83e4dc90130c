import numpy as np
import pyomo.environ as pyo
import pytest

import kraftsim as ks

# Three nodes: a splits into b and c, which join as d, which splits into e and f.
BALANCES = np.array([[1, -1, -1, 0, 0, 0], [0, 1, 1, -1, 0, 0], [0, 0, 0, 1, -1, -1]])
NAMES = list("abcdef")
TRUE = np.array([100.0, 60, 40, 100, 30, 70])


def network():
    m = pyo.ConcreteModel()
    for name in NAMES:
        m.add_component(name, pyo.Var(initialize=1.0))
    flows = [m.component(name) for name in NAMES]
    m.node = pyo.Constraint(
        range(3), rule=lambda m, k: sum(map(lambda s, f: int(s) * f, BALANCES[k], flows)) == 0
    )
    return ks.from_pyomo(m)


def test_a_flow_network_is_adjusted_as_in_closed_form():
    errors = 0.01 * TRUE
    read = TRUE + np.random.default_rng(0).normal(0, errors)
    found = ks.reconcile(
        network(), dict(zip(NAMES, read, strict=True)), dict(zip(NAMES, errors, strict=True))
    )
    variances = np.diag(errors**2)
    gain = variances @ BALANCES.T @ np.linalg.inv(BALANCES @ variances @ BALANCES.T)
    adjustments, covariance = gain @ BALANCES @ read, gain @ BALANCES @ variances
    assert found.sensors["reconciled"].to_numpy() == pytest.approx(read - adjustments)
    assert found.sensors["std_error"].to_numpy() == pytest.approx(np.sqrt(np.diag(variances - covariance)))
    assert found.sensors["test"].to_numpy() == pytest.approx(adjustments / np.sqrt(np.diag(covariance)))
    assert (found.redundancy, found.suspects, found.warnings) == (3, [], [])


@pytest.mark.parametrize(("faulty", "suspects"), [("a", ["a"]), ("d", ["d"]), ("e", ["e", "f"])])
def test_the_faulty_sensor_is_named_with_any_that_cannot_be_told_from_it(faulty, suspects):
    read = dict(zip(NAMES, TRUE + 8 * (np.array(NAMES) == faulty), strict=True))
    found = ks.reconcile(network(), read, 1.0)
    assert sorted(found.suspects) == suspects
    assert found.sensors.loc[faulty, "bias"] == pytest.approx(8)
    assert "most likely at fault" in found.warnings[0]


def test_an_unmeasured_input_of_a_flowsheet_is_solved_for(root):
    slaker = ks.load(root / "models" / "slaker.toml")
    true = ks.solve(slaker, {"lime.availability": 0.8})
    read = {
        name: true[name]
        for name in ("lime.flow", "green_liquor.flow", "slaker.EA", "slaker.AA", "slaker.temperature")
    }
    errors = {"*.flow": "1 %", "slaker.temperature": "0.2 K", "*A": "0.5 g/L as Na2O"}
    found = ks.reconcile(slaker, read, errors, free="lime.availability")
    assert found["lime.availability"] == pytest.approx(0.8)
    assert "Not measured" in repr(found)
    read["slaker.temperature"] += 3
    assert ks.reconcile(slaker, read, errors, free="lime.availability").suspects[0] == "slaker.temperature"


def test_readings_that_check_nothing_are_refused():
    with pytest.raises(ks.InputError, match="Too few readings"):
        ks.reconcile(network(), {"a": 1, "b": 2, "e": 1}, 1.0)
    with pytest.raises(ks.InputError, match="b has no error"):
        ks.reconcile(network(), {"a": 1, "b": 2}, {"a": 1.0})
