"""A linear model with one random intercept, fitted by REML.

With one grouping, the likelihood depends on the data only through a few small cross-product
matrices and on the variances only through their ratio, so a fit is a search along one line.

statsmodels' ``MixedLM`` finds the same estimates, but would add minutes to a group level (the
benchmarks ``covariate_model`` and ``leakage_model``), and its standard errors are not lme4's.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from megrel_bids.arrays import FloatArray, IntArray

# Logarithms of the group variance over the residual variance. The likelihood can have two peaks.
_LOG_RATIOS = np.linspace(-16.0, 24.0, 41)


@dataclass(frozen=True)
class MixedFit:
    """The fixed effects with their standard errors, and the two variances."""

    coefficients: FloatArray
    errors: FloatArray
    group_variance: float
    residual_variance: float

    @property
    def icc(self) -> float:
        return self.group_variance / (self.group_variance + self.residual_variance)


def fit_random_intercept(y: FloatArray, design: FloatArray, groups: IntArray) -> MixedFit | None:
    """Fit ``y = design @ coefficients + u[group] + noise``.

    Parameters
    ----------
    y : array, shape (observations,)
        With no NaN.
    design : array, shape (observations, terms)
        An intercept must be one of its columns, if one is wanted.
    groups : array, shape (observations,)
        The group of each observation, by any numbers.

    Returns
    -------
    MixedFit or None
        None if the terms are collinear or leave no residual. A group variance of zero is a valid
        fit; it is also the answer when no group has two observations.
    """
    n, n_terms = design.shape
    scales = np.abs(design).max(axis=0, initial=0.0)
    if n <= n_terms or not scales.all() or not y.any():
        return None
    # An orthonormal design and its least-squares residual keep the cross-products well scaled.
    basis, triangle = np.linalg.qr(design / scales)
    if np.linalg.cond(triangle) > 1e10:
        return None
    least_squares = basis.T @ y
    residual = y - basis @ least_squares
    unit = np.abs(residual).max()
    if unit <= 1e-12 * np.abs(y).max():
        return None

    profile = _Profile(np.column_stack([basis, residual / unit]), groups)
    ratio = profile.best_ratio()
    products = profile.products(np.array([ratio]))[0]
    covariance = np.linalg.inv(products[:-1, :-1])
    shift = covariance @ products[:-1, -1]
    variance = (products[-1, -1] - products[-1, :-1] @ shift) / (n - n_terms) * unit**2
    to_terms = np.linalg.inv(triangle) / scales[:, None]
    return MixedFit(
        coefficients=to_terms @ (least_squares + unit * shift),
        errors=np.sqrt(variance * np.diag(to_terms @ covariance @ to_terms.T)),
        group_variance=float(ratio * variance),
        residual_variance=float(variance),
    )


class _Profile:
    """The restricted likelihood of (observations, terms and then y) along the variance ratio."""

    def __init__(self, columns: FloatArray, groups: IntArray) -> None:
        _, index, sizes = np.unique(groups, return_inverse=True, return_counts=True)
        means = np.column_stack([np.bincount(index, column) / sizes for column in columns.T])
        deviations = columns - means[index]
        self.within = deviations.T @ deviations
        self.sizes, self.counts = np.unique(sizes, return_counts=True)
        self.between = np.array(
            [size * means[sizes == size].T @ means[sizes == size] for size in self.sizes]
        )
        self.df = len(columns) - (columns.shape[1] - 1)

    def products(self, ratios: FloatArray) -> FloatArray:
        """The columns' cross-products, weighted by the inverse covariance at each ratio."""
        shrinkage = 1 / (1 + np.outer(ratios, self.sizes))
        return self.within + np.einsum("rs,sij->rij", shrinkage, self.between)

    def deviance(self, ratios: FloatArray) -> FloatArray:
        products = self.products(ratios)
        of_terms = np.linalg.slogdet(products[:, :-1, :-1])[1]
        log_residual = np.linalg.slogdet(products)[1] - of_terms
        of_groups = np.log1p(np.outer(ratios, self.sizes)) @ self.counts
        return self.df * log_residual + of_terms + of_groups

    def best_ratio(self) -> float:
        coarse = self.deviance(np.exp(_LOG_RATIOS))
        start = _LOG_RATIOS[np.argmin(coarse)]
        best = minimize_scalar(
            lambda log_ratio: self.deviance(np.exp([log_ratio]))[0],
            bounds=(start - 1, start + 1),
            method="bounded",
            options={"xatol": 1e-8},
        )
        # Where the likelihood is flat, rounding must not pass for a variance.
        is_better = best.fun < self.deviance(np.zeros(1))[0] - 1e-12 * self.df
        return float(np.exp(best.x)) if is_better and self.sizes.max() > 1 else 0.0
