"""Conditional maximum likelihood for an integer autoregression."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from skcount.core.arrays import Floats, Ints, Mask, ratio
from skcount.core.families.parameters import LOG_ZERO
from skcount.core.inference import Estimates
from skcount.core.newton import invert, maximize
from skcount.core.parallel import single_threaded_blas
from skcount.core.state import Record
from skcount.core.thinning.law import find_distinct
from skcount.core.thinning.likelihood import BoundedSum, ThinningLikelihood
from skcount.core.thinning.model import MOST_SURVIVAL, Cells, ThinningModel

_LEAST_EXCESS = 0.02  # of the innovation's variance over its mean, at a starting point
_TOLERANCE = 1e-5  # on the gain of the solver's last step, which leaves about its square
_MOST_PIVOTS, _STEPS_A_PIVOT = 50, 4


class ThinningFit(Record, tag="ThinningFit"):
    """A fitted model and its uncertainty.

    The arrays run over the alphas, the level, the covariates and any dispersion. A parameter
    `on_bound` is held there, and has zeros in the covariances.
    """

    model: ThinningModel
    values: Floats
    on_bound: Mask
    covariance: Floats
    sandwich: Floats
    loglik: float
    n_cells: int
    n_iter: int
    converged: bool
    collinear: bool = False  # whether a covariate is constant, or a combination of the others

    def estimates(self) -> Estimates:
        covariances = {"model": self.covariance, "sandwich": self.sandwich}
        return Estimates.plain(self.values, covariances, self.on_bound, self.loglik, self.n_cells)


class _Peak(NamedTuple):
    x: Floats
    basis: Floats  # from the coordinates in which every constraint is a bound, to x
    held: Mask  # in those coordinates
    n_iter: int
    converged: bool


def fit_likelihood(cells: Cells, dispersed: bool, clusters: Ints | None = None) -> ThinningFit:
    """Fit complete cells. The sandwich covariance allows dependence within `clusters`."""
    # Cells with equal counts, parents and covariates have equal likelihoods: each is fitted once.
    rows, kinds = find_distinct([cells.y, *cells.parents.T, *cells.covariates.T])
    weights, distinct = np.bincount(kinds).astype(float), cells.select(rows)
    centre, variance = column_moments(distinct.covariates, weights)
    scale = ratio(np.ptp(distinct.covariates, axis=0) > 0, np.sqrt(variance))
    standard = distinct._replace(covariates=(distinct.covariates - centre) * scale)
    likelihood = ThinningLikelihood(standard, dispersed, weights)
    with single_threaded_blas():
        climb = _climb_dispersed if dispersed else _climb
        peaks = [climb(likelihood, start) for start in _starts(likelihood)]
        evaluations = [likelihood.evaluate(peak.x) for peak in peaks]
    # Among peaks of equal height, the earliest start wins.
    best = int(np.argmax([here.value - 1e-6 * i for i, (here, _) in enumerate(evaluations)]))
    (x, basis, held, n_iter, converged), (here, scores) = peaks[best], evaluations[best]

    # Undo the covariates' scaling and the dispersion's log. `units` holds the derivatives of that
    # change, for the delta method.
    values, units = x.copy(), np.ones(len(x))
    values[likelihood.coef], units[likelihood.coef] = x[likelihood.coef] * scale, scale
    if dispersed:
        values[-1] = units[-1] = np.exp(x[-1]) * (x[-1] > likelihood.lower[-1])
    inverse = basis @ invert(basis.T @ here.information @ basis, ~held) @ basis.T
    influence = scores @ inverse * units
    p = likelihood.n_parents
    model = ThinningModel(
        values[:p],
        float(values[p]),
        float(values[-1]) if dispersed else 0.0,
        values[likelihood.coef],
        centre,
        *column_moments(distinct.parents, weights),
    )
    return ThinningFit(
        model=model,
        values=values,
        on_bound=~(basis[:, ~held] != 0).any(axis=1) | (units == 0),
        covariance=inverse * np.outer(units, units),
        sandwich=_sum_squares(influence, kinds, clusters),
        loglik=float(here.value),
        n_cells=len(cells.y),
        n_iter=n_iter,
        converged=converged,
        collinear=bool(scale.size and np.linalg.matrix_rank(standard.covariates) < scale.size),
    )


def column_moments(table: Floats, weights: Floats | None = None) -> tuple[Floats, Floats]:
    """Return the mean and the variance of each column."""
    shares = np.full(len(table), 1 / len(table)) if weights is None else weights / weights.sum()
    mean = shares @ table
    return mean, shares @ (table - mean) ** 2


def solve_nonnegative(matrix: Floats, target: Floats, most: float) -> Floats:
    """Solve for the alphas, dropping the most negative one in turn and capping their sum."""
    kept = np.ones(len(target), dtype=bool)
    while (alpha := invert(matrix, kept) @ target).min(initial=0) < 0:
        kept[alpha.argmin()] = False
    return np.abs(alpha) * (most / max(alpha.sum(), most))


def _starts(likelihood: ThinningLikelihood) -> list[Floats]:
    """Start from least squares and, where the likelihood may have a second peak, from there too.

    Counts less variable than Poisson ones can be read as survivors, whatever their correlation.
    """
    (y, parents, covariates), weights = likelihood.cells, likelihood.weights
    table = np.column_stack([parents, y])
    means = np.average(table, axis=0, weights=weights)
    covariance = np.atleast_2d(np.cov(table.T, aweights=weights, ddof=0))
    present = means[:-1] > 0

    def with_innovation(alpha: Floats) -> Floats:
        # Match the moments: the level makes up the mean, and the dispersion accounts for the
        # residual variance that thinning and a Poisson innovation leave.
        level = max(means[-1] - alpha @ means[:-1], 0.02 * means[-1], 1e-3)
        contrast = np.append(-alpha, 1)
        excess = contrast @ covariance @ contrast - (alpha * (1 - alpha)) @ means[:-1] - level
        dispersion = np.clip(excess / level**2, _LEAST_EXCESS / (1 + level), 10)
        log_dispersion = [np.log(dispersion)] * likelihood.dispersed
        return np.r_[alpha, level, np.zeros(covariates.shape[1]), log_dispersion]

    alpha = solve_nonnegative(covariance[:-1, :-1], covariance[:-1, -1], 0.95)
    starts = [with_innovation(np.maximum(alpha, 0.01 * present / max(len(alpha), 1)))]
    if covariance[-1, -1] < 0.75 * means[-1]:
        starts += [with_innovation(0.8 * row) for row in np.eye(len(alpha))[present]]
    return starts


def _climb(likelihood: ThinningLikelihood, start: Floats) -> _Peak:
    """Maximise over the box and then, if the alphas sum to too much, under that bound too."""
    p, basis = likelihood.n_parents, np.eye(len(start))
    solution = maximize(likelihood, start[None], tol=_TOLERANCE)
    x, n_iter = solution.x[0], solution.n_iter
    if x[:p].sum() > MOST_SURVIVAL:
        x[:p] *= MOST_SURVIVAL / x[:p].sum()
        # Steps stall where the pivot nears zero, so the largest alpha takes its place in turn.
        for _ in range(_MOST_PIVOTS):
            problem = BoundedSum(likelihood, int(x[:p].argmax()))
            basis = problem.basis
            solution = maximize(problem, np.linalg.solve(basis, x)[None], _STEPS_A_PIVOT)
            x, n_iter = np.maximum(basis @ solution.x[0], problem.lower), n_iter + solution.n_iter
            if solution.converged[0]:
                break
    held = (solution.x[0] <= likelihood.lower + 1e-12) | (solution.x[0] >= likelihood.upper - 1e-12)
    if likelihood.dispersed and solution.converged[0]:
        vanishing = solution.last_step[0, -1] < -0.3 or held[p]
        x[-1], held[-1] = (LOG_ZERO, True) if vanishing else (x[-1], held[-1])
    return _Peak(x, basis, held, n_iter, bool(solution.converged[0]))


def _climb_dispersed(likelihood: ThinningLikelihood, start: Floats) -> _Peak:
    """Try the Poisson limit first where it is likely: the log dispersion only creeps towards it."""
    level = start[likelihood.n_parents]
    if np.exp(start[-1]) * level > 2 * _LEAST_EXCESS:
        return _climb(likelihood, start)
    peak = _climb(ThinningLikelihood(likelihood.cells, False, likelihood.weights), start[:-1])
    # The limit is a maximum unless the likelihood rises with a very small dispersion.
    probe = np.append(peak.x, np.log(1e-6 / (1 + level)))
    if likelihood.evaluate(probe)[0].gradient[-1] > 0:
        return _climb(likelihood, np.append(peak.x, start[-1]))
    x, held = np.append(peak.x, LOG_ZERO), np.append(peak.held, True)
    return peak._replace(x=x, held=held, basis=block_diag(peak.basis, 1))


def _sum_squares(influence: Floats, kinds: Ints, clusters: Ints | None) -> Floats:
    if clusters is None:
        return (influence.T * np.bincount(kinds)) @ influence
    totals = np.array([np.bincount(clusters, column[kinds]) for column in influence.T])
    return totals @ totals.T
