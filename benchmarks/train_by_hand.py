"""The slaker and causticizers without kraftsim: one set of equations, for SciPy and for plain Pyomo.

A tank's states are its kg of Na2CO3, NaOH, Na2S, CaO, Ca(OH)2, CaCO3 and inerts, and its temperature.
The inputs are the green liquor's flow and temperature, and the lime flow.
"""

from __future__ import annotations

import math

import numpy as np
import pyomo.environ as pyo
from harness import ipopt_solver
from pyomo import dae
from scipy.integrate import odeint

TRAIN = ((41.6, 394.4), (66.9, 540.0), (66.9, 540.0), (66.9, 540.0))  # m^3 and W/K
STATES = 8
SODA, CAUSTIC, SULFIDE, NA2O = 0.105988, 0.039997, 0.078045, 0.061979  # kg/mol
LIME, SLAKED, MUD, WATER = 0.056077, 0.074092, 0.100086, 0.018015
CP, CP_LIME, CP_SLAKED, CP_MUD, CP_INERT = 3986.0, 824.8, 1306.3, 942.0, 837.0
GREEN = (80.0 * SODA / NA2O, 11.5 * 2 * CAUSTIC / NA2O, 32.24 * SULFIDE / NA2O)  # kg/m^3
SLAKING_CP = SLAKED * CP_SLAKED - LIME * CP_LIME - WATER * CP
CAUSTICIZING_CP = (2 * CAUSTIC - SODA) * CP + MUD * CP_MUD - SLAKED * CP_SLAKED
K0, AVAILABILITY = 10.912, 0.878


def feeds(flow, temperature, lime, availability=AVAILABILITY):
    """kg/s of each species and of water; W/K; and that times the temperature."""
    liquor = flow * (940.0 + sum(GREEN)) * CP
    solids = lime * (availability * CP_LIME + (1 - availability) * CP_INERT)
    species = (flow * GREEN[0], flow * GREEN[1], flow * GREEN[2], lime * availability, 0.0, 0.0)
    return (
        *species,
        lime * (1 - availability),
        flow * 940.0,
        liquor + solids,
        liquor * temperature + solids * 380.37,
    )


def tank(state, fed, volume, loss, k0=K0, maths=math, named=lambda value: value):
    """The rates of a tank's states, and its overflow. `named` lets Pyomo make a variable of a quantity."""
    soda, caustic, sulfide, lime, slaked, mud, inert, temperature = state
    carbonate = soda / (SODA * volume)
    naoh, na2s = caustic / (CAUSTIC * volume), sulfide / (SULFIDE * volume)
    sodium = naoh + 2 * (carbonate + na2s)
    constant = 1000 * 10 ** (2.95 - 0.62 * maths.sqrt(sodium / 1000))
    k = k0 * maths.exp(-0.09489 * (sodium * NA2O / 2 - 112.45) - 27199 / 8.314 / temperature)
    slaking = 5.55e-3 / LIME * lime
    causticizing = named(k * slaked * (carbonate - (naoh + na2s) ** 2 / constant))
    capacity = named(
        CP * (940 * volume + soda + caustic + sulfide)
        + CP_LIME * lime
        + CP_SLAKED * slaked
        + CP_MUD * mud
        + CP_INERT * inert
    )
    warmer = temperature - 373.15
    heating = named(
        fed[9]
        - fed[8] * temperature
        + (58700 - SLAKING_CP * warmer) * slaking
        + (4123 - CAUSTICIZING_CP * warmer) * causticizing
        - loss * (temperature - 288.71)
    )
    latent = 2.257e6 - CP * warmer
    surplus = (heating - capacity * (377.65 - temperature) / 10) / latent
    evaporation = named((surplus + maths.sqrt(surplus**2 + (2.4e-5 * volume) ** 2)) / 2)
    water = fed[7] - WATER * slaking - evaporation
    turnover = named(water / (940 * volume))
    out = [turnover * soda, turnover * caustic, turnover * sulfide, turnover * lime]
    out += [turnover * slaked, turnover * mud, turnover * inert]
    rates = [
        fed[0] - out[0] - SODA * causticizing,
        fed[1] - out[1] + 2 * CAUSTIC * causticizing,
        fed[2] - out[2],
        fed[3] - out[3] - LIME * slaking,
        fed[4] - out[4] + SLAKED * (slaking - causticizing),
        fed[5] - out[5] + MUD * causticizing,
        fed[6] - out[6],
        (heating - evaporation * latent) / capacity,
    ]
    return rates, (*out, water, turnover * capacity, turnover * capacity * temperature)


def rates(states, _, fed, tanks, k0):
    states, found = states.tolist(), []
    for number, (volume, loss) in enumerate(tanks):
        own, fed = tank(states[STATES * number : STATES * (number + 1)], fed, volume, loss, k0)
        found += own
    return found


def outputs(states, tanks=TRAIN):
    """Temperature, EA and CE of each tank, for each row of states."""
    columns = []
    for number, (volume, _) in enumerate(tanks):
        own = states[:, STATES * number :]
        soda, caustic, sulfide = own[:, 0] / SODA, own[:, 1] / (2 * CAUSTIC), own[:, 2] / SULFIDE
        columns += [own[:, 7], (caustic + sulfide / 2) * NA2O / volume, caustic / (caustic + soda)]
    return np.column_stack(columns)


def steady(fed, tanks=TRAIN, k0=K0):
    guess = np.concatenate([[*(volume * np.array([46, 85, 41, 1, 1, 100, 8])), 374] for volume, _ in tanks])
    return odeint(rates, guess, [0, 3e5], (fed, tanks, k0), rtol=1e-9, atol=1e-9, mxstep=20_000)[-1]


def lsoda(rtol, table, tanks=TRAIN, k0=K0, availability=AVAILABILITY):
    """Outputs at the time of each row of `table`, from steady state. LSODA restarts at each jump."""
    times, conditions = table[:, 0].tolist(), table[:, 1:].tolist()
    states = np.empty((len(times), STATES * len(tanks)))
    states[0] = steady(feeds(*conditions[0], availability), tanks, k0)
    # A tank depends on itself and on the one before, which makes the Jacobian banded.
    band = {"ml": 2 * STATES - 1, "mu": STATES - 1} if len(tanks) > 2 else {}
    for row in range(len(times) - 1):
        given = (feeds(*conditions[row], availability), tanks, k0)
        states[row + 1] = odeint(
            rates, states[row], times[row : row + 2], given, rtol=rtol, atol=rtol, **band
        )[1]
    return outputs(states, tanks)


def collocation(elements, table):
    """The same by `dae.collocation`, with three Radau points and `elements` between two rows of `table`."""
    times = table[:, 0]
    start = steady(feeds(*table[0, 1:].tolist()))
    m = pyo.ConcreteModel()
    mesh = np.linspace(times[0], times[-1], elements * (len(times) - 1) + 1)
    m.t = dae.ContinuousSet(initialize=mesh.tolist())
    m.i = pyo.RangeSet(0, len(start) - 1)
    m.x = pyo.Var(m.t, m.i, initialize=lambda m, t, i: start[i])
    m.dx = dae.DerivativeVar(m.x, wrt=m.t, initialize=0.0)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=len(mesh) - 1, ncp=3)
    m.named, m.balances = pyo.VarList(), pyo.ConstraintList()

    def named(expression):
        variable = m.named.add()
        variable.value = pyo.value(expression)
        m.balances.add(variable == expression)
        return variable

    for t in list(m.t)[1:]:
        fed = feeds(*table[np.searchsorted(times, t) - 1, 1:].tolist())
        for number, (volume, loss) in enumerate(TRAIN):
            own = range(STATES * number, STATES * (number + 1))
            found, fed = tank([m.x[t, i] for i in own], fed, volume, loss, maths=pyo, named=named)
            for i, rate in zip(own, found, strict=True):
                m.balances.add(m.dx[t, i] == rate)
    m.x[0, :].fix()
    m.nothing = pyo.Objective(expr=0.0)
    pyo.assert_optimal_termination(ipopt_solver(tol=1e-6).solve(m))
    return outputs(np.array([[m.x[t, i].value for i in m.i] for t in times.tolist()]))
