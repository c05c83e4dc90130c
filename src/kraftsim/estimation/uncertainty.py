"""The covariance of the estimates, from the model linearised at the optimum."""

from __future__ import annotations

import numpy as np
from scipy.linalg import matmul_toeplitz
from scipy.special import ndtri, stdtrit

from kraftsim.core.result import Array
from kraftsim.estimation import autocorrelation
from kraftsim.estimation.least_squares import column_norms
from kraftsim.estimation.noise import ROBUST_EFFICIENCY, leverages
from kraftsim.estimation.search import Fitter, Optimum

#: The chance that sound data set off one of the tests on the residuals.
FALSE_ALARM = 1e-3
# A shorter series cannot show how far its correlation reaches.
_FEWEST_TO_CORRECT = 30
_OUTLIER = 3.5


def quantile(freedom: Array | float, confidence: float) -> Array:
    """The half-width of an interval, in standard errors."""
    return stdtrit(np.minimum(freedom, 1e9), (1 + confidence) / 2)


class Uncertainty:
    """Arrays over the readings and over the estimates of a fit."""

    def __init__(self, fitter: Fitter, optimum: Optimum) -> None:
        self.problem, self.noise = problem, noise = fitter.problem, fitter.noise
        values, slopes = problem.values_and_slopes(optimum.estimates)
        self.misses = problem.readings.value - values
        self.levels, count = optimum.levels.copy(), len(values)
        robust = noise.loss != "squares"
        limit = max(_OUTLIER, -ndtri(0.025 / count))
        self.outliers = robust & (np.abs(self.misses) > limit * noise.deviations(self.levels))
        self.objective = fitter.objective(~self.outliers / noise.deviations(self.levels))
        absorbed = leverages(self.objective.jacobian(slopes), self.objective.rank_tolerance)[:count]
        members = [own[~self.outliers[own]] for own in noise.members()]
        #: The degrees of freedom behind each estimated error.
        self.spare = np.array([len(own) - absorbed[own].sum() for own in members])
        for k, own in enumerate(members):
            if robust and self.spare[k] > 0.5 and self.misses[own].any():
                self.levels[k] = np.linalg.norm(self.misses[own] / noise.shape[own]) / np.sqrt(self.spare[k])
        self.deviations = noise.deviations(self.levels)
        self.objective = fitter.objective(~self.outliers / self.deviations)
        self.standardised = self.objective.weights * self.misses
        self.jacobian = self.objective.jacobian(slopes)
        self.leverages = leverages(self.jacobian, self.objective.rank_tolerance)
        #: Whether the model matches the data to its own accuracy, so that the residuals mean nothing.
        self.exact = self.objective.negligible(self.standardised)
        self._invert()
        #: The series whose residuals are autocorrelated, and the memory of those that are corrected for it.
        self.correlated = [
            k
            for k, own in enumerate(problem.series)
            if not self.exact and autocorrelation.is_autocorrelated(self.standardised[own], FALSE_ALARM)
        ]
        self.memories: dict[int, float] = {}
        self._combine(1 / ROBUST_EFFICIENCY if robust else 1.0)

    def _invert(self) -> None:
        norms = column_norms(self.jacobian)
        padded = np.vstack(
            [self.jacobian / norms, np.zeros((max(len(norms) - len(self.jacobian), 0), len(norms)))]
        )
        _, self.singular, self.directions = np.linalg.svd(padded, full_matrices=False)
        kept = self.singular > self.objective.rank_tolerance
        root = self.directions[kept] / self.singular[kept, np.newaxis] / norms
        self._inverse = root.T @ root
        #: The estimates that can move without changing the fit at all.
        self.undetermined = np.linalg.norm(self.directions[~kept], axis=0) > 1e-3

    def _combine(self, inflation: float) -> None:
        """Add up what each series contributes, and the degrees of freedom by Satterthwaite's rule."""
        problem = self.problem
        influence = self.jacobian @ self._inverse
        covariance = self._inverse.copy()
        by_group = np.zeros((len(self.spare) + 1, len(covariance)))
        doubt = np.zeros(len(covariance))
        for k, own in enumerate(problem.series):
            part = influence[own]
            timed = problem.datasets[problem.source[own[0]]].timed
            if k not in self.correlated or not timed or len(own) < _FEWEST_TO_CORRECT:
                by_group[self.noise.group[own[0]]] += (part**2).sum(axis=0)
                continue
            correlation = autocorrelation.correlations(self.standardised[own])
            self.memories[k] = autocorrelation.memory(correlation)
            spread = matmul_toeplitz(correlation, part)
            # The fit has absorbed the slowest part of the noise, so the residuals understate it.
            absorbed = float(np.clip(np.sum(self.jacobian[own] * spread) / len(own), 0, 0.75))
            widened = part.T @ spread * np.mean(self.standardised[own] ** 2) / (1 - absorbed) ** 2
            covariance += (widened + widened.T) / 2 - part.T @ part
            doubt += np.diag(widened) ** 2 / max(len(own) / self.memories[k] / 3, 2.0)
        with np.errstate(all="ignore"):
            doubt += (by_group[:-1] ** 2 / np.maximum(self.spare, 0.5)[:, np.newaxis]).sum(axis=0)
            variances = np.diag(covariance)
            self.freedom = np.where(doubt > 0, variances**2 / doubt, np.inf)
            #: How much autocorrelation has widened each standard error.
            self.widening = np.nan_to_num(np.sqrt(variances / np.diag(self._inverse)), nan=1.0)
        #: Finite even where estimates are `undetermined`: those directions are left out.
        self.covariance = inflation * covariance
        #: The estimates that rest on an error for which there are no readings to spare.
        self.unjudged = (by_group[:-1][self.spare <= 0.05] > 1e-6 * variances).any(axis=0)
        self.std_errors = np.sqrt(np.diag(self.covariance))
        self.std_errors[self.unjudged] = np.nan
        self.std_errors[self.undetermined] = np.inf

    def half_widths(self, confidence: float) -> Array:
        return quantile(self.freedom, confidence) * self.std_errors

    def reported_covariance(self) -> Array:
        """The covariance, with no number where there is none to trust."""
        covariance, unknown = self.covariance.copy(), ~np.isfinite(self.std_errors)
        covariance[unknown], covariance[:, unknown] = np.nan, np.nan
        np.fill_diagonal(covariance, self.std_errors**2)
        return covariance

    def aic(self) -> float:
        """Akaike's criterion, with the errors at their most likely levels."""
        kept = np.array([np.sum(~self.outliers[own]) for own in self.noise.members()])
        levels = self.levels * np.sqrt(np.maximum(self.spare, 0.05) / np.maximum(kept, 1))
        return self.noise.deviance(self.misses, levels) + 2 * (len(self.covariance) + len(levels))
