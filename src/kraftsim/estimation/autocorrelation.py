"""Residuals that remember their past, as a plant's do."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.special import ndtri

from kraftsim.core.result import Array

_FEWEST = 8
_HIGHEST_ORDER = 200


def lag_one(residuals: Array) -> float:
    """The correlation of each residual with the next."""
    total = float(residuals @ residuals)
    return float(residuals[1:] @ residuals[:-1]) / total if total and len(residuals) > 2 else np.nan


def _sample_correlations(residuals: Array, lags: int) -> Array:
    power = np.abs(np.fft.rfft(residuals, 2 * len(residuals))) ** 2
    covariances = np.fft.irfft(power)[: lags + 1]
    return covariances / covariances[0]


def is_autocorrelated(residuals: Array, level: float) -> bool:
    """A one-sided test that independent residuals fail with about the probability `level`."""
    count = len(residuals)
    if count < _FEWEST or not residuals.any():
        return False
    # A slow drift under much noise hardly shows in the first lag, but adds up over several.
    spans = [span for span in (1, 10, 100) if span == 1 or count >= 20 * span]
    sums = np.cumsum(_sample_correlations(residuals, spans[-1])[1:])
    return any(sums[span - 1] * np.sqrt(count / span) > -ndtri(level / len(spans)) for span in spans)


def correlations(residuals: Array) -> Array:
    """The correlation at every lag, from the autoregression that has the least AIC."""
    count = len(residuals)
    highest = max(min(count // 10, _HIGHEST_ORDER), 1)
    sample = _sample_correlations(residuals, highest)
    orders = np.unique(np.geomspace(1, highest, 16).round().astype(int))
    fits = [solve_toeplitz(sample[:order], sample[1 : order + 1]) for order in orders]
    unexplained = np.array([max(1 - fit @ sample[1 : len(fit) + 1], 1e-12) for fit in fits])
    coefficients = fits[int(np.argmin(count * np.log(unexplained) + 2 * orders))][::-1]
    order = len(coefficients)
    found = np.zeros(count)
    found[: order + 1] = sample[: order + 1]
    for lag in range(order + 1, count):
        found[lag] = coefficients @ found[lag - order : lag]
        if lag % 64 == 0 and np.abs(found[lag - order : lag + 1]).max() < 1e-6:
            break
    return found


def memory(correlation: Array) -> float:
    """How many of these readings say as much about a mean as one independent reading."""
    shares = 1 - np.arange(len(correlation)) / len(correlation)
    return max(2 * float(shares @ correlation) - 1, 1.0)
