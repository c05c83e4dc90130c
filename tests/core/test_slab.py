import numpy as np
import pytest

from kraftsim.core.slab import slab


@pytest.mark.parametrize("interior", [1, 2, 5, 24, 64])
def test_even_polynomials_are_exact(interior):
    rule = slab(interior)
    x = np.array(rule.positions)
    assert x[-1] == 1 and len(x) == interior + 1
    assert rule.mean(x ** (4 * interior)) == pytest.approx(1 / (4 * interior + 1), rel=1e-9)
    power = 2 * interior
    curvature = power * (power - 1) * x ** (power - 2)
    for diffusivity in (3.0, [3.0] * len(x)):
        assert rule.diffusion(x**power, diffusivity, 3.0 * power) == pytest.approx(3 * curvature, abs=1e-6)


def test_what_crosses_the_surface_is_what_the_slab_gains():
    random, rule = np.random.default_rng(0), slab(12)
    gains = rule.diffusion(random.normal(size=13), list(random.uniform(0.1, 9, 13)), 0.7)
    assert rule.mean(gains) == pytest.approx(0.7, abs=1e-10)


def test_thiele_effectiveness_converges_faster_than_any_power():
    modulus, biot = 8.0, 20.0
    exact = 1 / (modulus / np.tanh(modulus) + modulus**2 / biot)

    def error(interior):
        rule, unit = slab(interior), np.eye(interior + 1)
        operator = np.array([rule.diffusion(c, 1.0, -biot * c[-1]) for c in unit]).T - modulus**2 * unit
        source = np.array(rule.diffusion(0 * unit[0], 1.0, biot))
        return abs(rule.mean(np.linalg.solve(operator, -source)) / exact - 1)

    assert error(2) < 0.2 and error(4) < 2e-3 and error(8) < 1e-8
