"""Small Pyomo models with known answers."""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import kraftsim as ks


def _model(parameters):
    m = pyo.ConcreteModel()
    for name, value in parameters.items():
        m.add_component(name, pyo.Param(initialize=value, mutable=True))
    return m


def algebraic(parameters, **outputs):
    """Each output is a function of the model, whose parameters and regressors are `parameters`."""
    m = _model(parameters)
    for name, rule in outputs.items():
        m.add_component(name, pyo.Expression(expr=rule(m)))
    return ks.from_pyomo(m)


def dynamic(parameters, start, rates):
    """`rates(m, *states)` gives the derivative of each state in `start`."""
    m = _model(parameters)
    m.t = ContinuousSet(bounds=(0, 1))
    for name, value in start.items():
        m.add_component(name, pyo.Var(m.t, initialize=value))
        m.add_component(f"d{name}", DerivativeVar(m.component(name)))

    def balance(m, k, t):
        derivative = m.component(f"d{list(start)[k]}")[t]
        return derivative == rates(m, *(m.component(name)[t] for name in start))[k]

    m.balance = pyo.Constraint(range(len(start)), m.t, rule=balance)
    return ks.from_pyomo(m, time=m.t)


def line():
    return algebraic({"a": 1.0, "b": 1.0, "x": 0.0}, y=lambda m: m.a + m.b * m.x)


def decay():
    return dynamic({"k": 1.0, "u": 0.0}, {"x": 1.0}, lambda m, x: [m.u - m.k * x])
