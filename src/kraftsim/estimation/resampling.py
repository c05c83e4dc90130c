"""Intervals that do not assume a linear model: profile likelihoods and the bootstrap."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from kraftsim.core.errors import KraftsimError
from kraftsim.core.parallel import Workers, map_tasks
from kraftsim.core.result import Array
from kraftsim.estimation.least_squares import minimise
from kraftsim.estimation.noise import STATED
from kraftsim.estimation.search import Fitter, Optimum
from kraftsim.estimation.uncertainty import Uncertainty, quantile

_MOST_STEPS = 30
_LONGEST_REACH = 1e4  # times the estimate's size


@dataclass(frozen=True, eq=False)
class _Walk:
    """One estimate, to be moved one way until the root of the rise in the sum of squares is `limit`."""

    index: int
    step: float
    limit: float


@np.errstate(all="ignore")
def _walk(shared: tuple[Fitter, Array, Array], walk: _Walk) -> tuple[list[tuple[float, float]], float]:
    """The (value, root of the rise) passed on the way, and the value at the limit."""
    fitter, best, weights = shared
    objective, k = fitter.objective(weights), walk.index
    least = float(np.sum(objective(best)[0] ** 2))
    bound = (objective.upper if walk.step > 0 else objective.lower)[k]
    chosen = np.arange(len(best)) == k
    inside, outside, estimates = (best[k], 0.0), None, best
    passed: list[tuple[float, float]] = []
    step = walk.step
    for _ in range(_MOST_STEPS):
        if outside is None:
            value = float(np.clip(inside[0] + step, objective.lower[k], objective.upper[k]))
        else:
            share = (walk.limit - inside[1]) / (outside[1] - inside[1])
            value = inside[0] + np.clip(share or 0.5, 0.02, 0.98) * (outside[0] - inside[0])
        held = replace(
            objective,
            lower=np.where(chosen, value, objective.lower),
            upper=np.where(chosen, value, objective.upper),
        )
        try:
            found = minimise(held, np.where(chosen, value, estimates))[0]
            rise = float(np.sqrt(max(np.sum(objective(found)[0] ** 2) - least, 0.0)))
            passed.append((value, rise))
        except (KraftsimError, np.linalg.LinAlgError):
            found, rise = estimates, np.inf
        if abs(rise - walk.limit) < 1e-4 * walk.limit:
            return passed, value
        if rise > walk.limit:
            outside = value, rise
            continue
        step *= 1 if rise - inside[1] > walk.limit / 6 else 3
        inside, estimates = (value, rise), found
        if outside is None and (
            value == bound or abs(value - best[k]) > _LONGEST_REACH * (abs(best[k]) + abs(walk.step))
        ):
            break
    return passed, bound if outside is None else inside[0]


def profiles(
    fitter: Fitter, best: Optimum, uncertainty: Uncertainty, confidence: float, executor: Workers
) -> tuple[pd.DataFrame, Array]:
    """The curves, whose `rise` is 1 at the ends of the interval; and those ends, a row for each estimate."""
    unknowns = fitter.problem.unknowns
    limits = quantile(uncertainty.freedom, confidence) * uncertainty.widening
    walks = []
    for k, (unknown, width) in enumerate(zip(unknowns, uncertainty.half_widths(confidence), strict=True)):
        size = unknown.size(best.estimates[k])
        step = width / 3 if 0 < width < size or (np.isfinite(width) and unknown.lower < 0) else size / 3
        walks += [_Walk(k, -step, limits[k]), _Walk(k, step, limits[k])]
    shared = fitter, best.estimates, uncertainty.objective.weights
    found = map_tasks(_walk, shared, walks, executor, label="Profiling")
    rows = [
        (unknown.label, value, (rise / limits[k]) ** 2)
        for k, unknown in enumerate(unknowns)
        for value, rise in sorted([*found[2 * k][0], (best.estimates[k], 0.0), *found[2 * k + 1][0]])
    ]
    ends = np.array([end for _, end in found]).reshape(-1, 2)
    return pd.DataFrame(rows, columns=["parameter", "value", "rise"]), ends


@dataclass(frozen=True, eq=False)
class _Pool:
    """Readings whose errors are drawn from `residuals` in runs of `block`, or from a normal if there are none."""

    positions: np.ndarray
    residuals: Array | None
    block: int = 1

    def draw(self, random: np.random.Generator) -> Array:
        count = len(self.positions)
        if self.residuals is None:
            return random.standard_normal(count)
        firsts = random.integers(len(self.residuals), size=(-(-count // self.block), 1))
        return self.residuals[(firsts + np.arange(self.block)).ravel()[:count] % len(self.residuals)]


def _pools(uncertainty: Uncertainty) -> list[_Pool]:
    group, series = uncertainty.noise.group, uncertainty.problem.series
    residuals = uncertainty.standardised / np.sqrt(np.maximum(1 - uncertainty.leverages[: len(group)], 1e-3))
    pools, left = [], np.ones(len(group), dtype=bool)
    for k, memory in uncertainty.memories.items():
        own = series[k]
        block = int(min(np.ceil(max(4 * memory, memory ** (2 / 3) * len(own) ** (1 / 3))), len(own) // 4))
        pools.append(_Pool(own, residuals[own] - residuals[own].mean(), block))
        left[own] = False
    for label in np.unique(group[left]):
        own = np.flatnonzero(left & (group == label))
        sound = residuals[own[~uncertainty.outliers[own]]]
        pools.append(_Pool(own, None if label == STATED or len(sound) < 8 else sound - sound.mean()))
    return pools


@np.errstate(all="ignore")
def _refit(shared: tuple[Fitter, Optimum, Array, list[_Pool]], seed: np.random.SeedSequence) -> Array:
    fitter, best, deviations, pools = shared
    random, problem = np.random.default_rng(seed), fitter.problem
    measured = problem.values_and_slopes(best.estimates)[0].copy()
    for pool in pools:
        measured[pool.positions] += deviations[pool.positions] * pool.draw(random)
    # A prior is one more measurement, so it too is drawn again.
    doubts = random.standard_normal(sum(unknown.prior is not None for unknown in problem.unknowns))
    objective = replace(fitter.objective(1 / deviations), measured=measured, prior_shift=doubts)
    try:
        found = replace(fitter, method=minimise).fit(best.estimates, objective, best.levels)
    except (KraftsimError, np.linalg.LinAlgError):
        return np.full(len(best.estimates), np.nan)
    return np.where(found.converged, found.estimates, np.nan)


def bootstrap(
    fitter: Fitter, best: Optimum, uncertainty: Uncertainty, count: int, seed: int, executor: Workers
) -> Array:
    """A row of estimates for each of `count` sets of data like those measured; NaN where the fit failed."""
    shared = fitter, best, uncertainty.deviations, _pools(uncertainty)
    seeds = np.random.SeedSequence(seed).spawn(count)
    return np.array(map_tasks(_refit, shared, seeds, executor, label="Bootstrap"))


def percentiles(resamples: Array, freedom: Array, confidence: float) -> Array:
    """The ends of each estimate's interval. They lie further out where few readings judge the error."""
    if not len(resamples):
        return np.full((len(freedom), 2), np.nan)
    pairs = zip(resamples.T, ndtr(-quantile(freedom, confidence)), strict=True)
    return np.array([np.quantile(own, [tail, 1 - tail], method="weibull") for own, tail in pairs])
