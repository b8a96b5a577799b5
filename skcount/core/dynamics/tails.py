"""The moments of a log-linear model on raw counts, which no truncation or simulation can find.

A mean exp(a + b X) has a moment of order r only if E exp(r b X) is finite. That holds while r b is
below the rate at which the probabilities of X decay: any rate for a Poisson count, log(1 + 1 /
(dispersion × mean)) for a negative binomial one, and none for a lognormal one, or for any count
whose own mean is such an exponential.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from skcount.core.arrays import Floats, Ints, Mask, chunks, ratio
from skcount.core.design import Design, names
from skcount.core.design.sources import CountSource, Pooled
from skcount.core.dynamics.paths import Paths, Step
from skcount.core.families import Conditionals
from skcount.core.fitting import Fit
from skcount.core.laws import Law
from skcount.core.panel import Panel, Sampling
from skcount.core.predictors import Linear

_FAR = 1e9  # a count at which every family's tail has taken its final form
_NO_DECAY = 1e-6  # A rate below this is that of a tail heavier than any exponential.
_MOST_TERMS = 2**20


class Tail(NamedTuple):
    """One step ahead. A site's moments are finite below its order, and NaN where not known."""

    orders: Floats
    mean: Floats
    variance: Floats


class WithMoments(Law):
    """A law that was cut off or simulated, with the true moments wherever those are not NaN."""

    def __init__(self, law: Law, mean: Floats, variance: Floats) -> None:
        self.law, self.known = law, np.array([mean, variance])

    def __len__(self) -> int:
        return len(self.law)

    def moments(self) -> tuple[Floats, Floats]:
        mean, variance = np.where(np.isnan(self.known), self.law.moments(), self.known)
        return mean, variance

    def _log_pmf(self, k: Floats, cells: Ints) -> Floats:
        return self.law._log_pmf(k, cells)

    def _cdf(self, k: Floats, cells: Ints) -> Floats:
        return self.law._cdf(k, cells)


def raw_slopes(design: Design, fit: Fit) -> dict[int, sparse.csr_array]:
    """Return, by lag, how each site's log mean moves with each raw count; nothing if none rises."""
    model, n_sites = fit.model, len(fit.theta)
    if model.family.bounded or not isinstance(model.predictor, Linear):
        return {}
    coefficients = fit.theta[:, int(model.predictor.intercept) :]
    slopes: dict[int, sparse.csr_array] = {}
    for term, source in design.count_terms():
        if not (source.log or source.bounded):
            by_site = term.restrict(coefficients[:, design.terms.index(term), None])
            moves = sparse.csr_array(_weights(source, n_sites) * by_site)
            slopes[term.lag] = slopes[term.lag] + moves if term.lag in slopes else moves
    for moves in slopes.values():
        moves.eliminate_zeros()
    return slopes if any((moves.data > 0).any() for moves in slopes.values()) else {}


def tails(design: Design, fit: Fit, panel: Panel, n_steps: int, moments: bool) -> Iterator[Tail]:
    """Yield each step's orders, and with `moments` the means and variances that have a formula."""
    walk = _Walk(design, fit, panel, n_steps)
    for time in range(walk.timeline.start, walk.timeline.stop):
        tail = walk.next_tail(time, moments and time >= panel.n_times)
        if time >= panel.n_times:
            yield tail


class _Row(NamedTuple):
    """The counts at one time."""

    laws: Conditionals  # (sites,), with every random count at zero: the largest, if there is one
    decay: Floats  # the rate at which each count's probabilities fall; infinity if it is known
    random: Mask
    plain: Mask  # whether a count is known, or has one law on every path
    orders: Floats


class _Walk:
    """Follows the one path on which every unknown count is zero."""

    def __init__(self, design: Design, fit: Fit, panel: Panel, n_steps: int) -> None:
        self.paths = _ZeroPaths(design, fit, panel, n_steps)
        self.timeline, self.slopes = self.paths.timeline, raw_slopes(design, fit)
        self.rows: dict[int, _Row] = {}
        model = fit.model
        # The formula needs the counts to enter through these slopes alone.
        self.has_formula = (
            all(source.reads(panel.n_sites) is not None for _, source in design.count_terms())
            and not (design.feedback_terms() or design.capped or model.dispersion_follows_mean)
            and not any(parameter.columns for parameter in model.family.parameters)
            and self.timeline.factor is None
        )
        parameters = [p.name for p in model.parameters]
        self.feedback = {
            term.lag: np.maximum(fit.theta[:, parameters.index(term.name)], 0)
            for term in design.terms
            if term.role == names.FEEDBACK
        }

    def next_tail(self, time: int, moments: bool) -> Tail:
        laws, random = self.paths.laws[time], self.paths.random(time)
        n_sites = len(random)
        decay = np.where(random, _decay(laws), np.inf)
        row = self.rows[time] = _Row(laws, decay, random, ~random, np.full(n_sites, np.inf))
        for lag, gamma in self.feedback.items():
            if time - lag in self.rows:
                fed = ratio(self.rows[time - lag].orders, gamma, np.inf)
                np.minimum(row.orders, fed, out=row.orders)
        # A same-time parent is settled before its children, one generation at a time.
        links = [
            (m, self.rows[time - lag]) for lag, m in self.slopes.items() if time - lag in self.rows
        ]
        reads_random = np.zeros(n_sites, dtype=bool)
        for sites in self.timeline.generations:
            for moves, parents in links:
                some = sparse.coo_array(moves[sites])
                child, live = sites[some.row], parents.random[some.col]
                reads_random[child[live]] = True
                rising = live & (some.data > 0)
                limits = parents.decay[some.col[rising]] / some.data[rising]
                np.minimum.at(row.orders, child[rising], np.minimum(limits, 1e300))
            decay[sites[random[sites] & np.isfinite(row.orders[sites])]] = 0
            row.plain[sites] |= ~reads_random[sites]
        if not (moments and self.has_formula):
            return Tail(row.orders, *np.full((2, n_sites), np.nan))
        return Tail(row.orders, *_moments(row, links))


class _ZeroPaths(Paths):
    """One path, on which every draw is zero. It keeps the laws (sites,) at each time."""

    def __init__(self, design: Design, fit: Fit, panel: Panel, n_steps: int) -> None:
        self.laws: dict[int, Conditionals] = {}
        super().__init__(design, fit, panel, n_steps, Sampling(1, 0))
        for _ in range(n_steps):
            self.step()

    def random(self, time: int) -> Mask:
        """Return which of a time's counts are unknown."""
        if time >= self.panel.n_times:
            return np.ones(self.panel.n_sites, dtype=bool)
        return np.isnan(self._seen[:, time - self.timeline.start])

    def step(self, draw: bool = True) -> Step:
        time, step = self.time, super().step(draw)
        self.laws[time] = step.laws[:, 0]
        return step

    def _draw(self, laws: Conditionals, sites: Ints, shock: Floats | None) -> Floats:
        return np.zeros((len(sites), 1))


def _weights(source: CountSource, n_sites: int) -> sparse.csr_array:
    """Return how much of each count is in a source; for one that reads the past, at the most."""
    if not isinstance(source, Pooled):
        reads = source.reads(n_sites)
        if reads is not None:
            return reads
        (half_life,) = source.half_lives()
        return sparse.eye_array(n_sites, format="csr") * max(1 - 0.5 ** (1 / half_life), 1e-3)
    weights = Pooled(False, source.weights, "sum").reads(n_sites)
    assert weights is not None
    if source.aggregate == "sum":
        return weights
    return sparse.csr_array(weights * ratio(1, weights.sum(axis=1))[:, None])


def _decay(laws: Conditionals) -> Floats:
    """Return the rate at which each law's probabilities fall, far out in its tail."""
    near, far = (laws.log_pmf(np.full(laws.shape, count)) for count in (_FAR, 2 * _FAR))
    rate = (near - far) / _FAR
    return np.where(rate < _NO_DECAY, 0, rate)


def _moments(row: _Row, links: list[tuple[sparse.csr_array, _Row]]) -> tuple[Floats, Floats]:
    """Return the moments of the sites whose mean rises with independent counts of known laws."""
    n_sites = len(row.orders)
    usable = np.isfinite(row.orders)
    for moves, parents in links:
        usable &= abs(moves) @ ~parents.plain == 0
    # The mean is its value at zero counts, times a factor F. These are log E F and log E F².
    log_powers = np.where(usable & (row.orders > np.array([[1], [2]])), 0, np.nan)
    for moves, parents in links:
        pairs = sparse.coo_array(moves)
        for power, logs in enumerate(log_powers, start=1):
            wanted = ~np.isnan(logs[pairs.row]) & parents.random[pairs.col]
            terms = _log_mgf(parents.laws[pairs.col[wanted]], power * pairs.data[wanted])
            logs += np.bincount(pairs.row[wanted], terms, minlength=n_sites)
    # In every unbounded family the second moment is A F + B F², which two values of F determine.
    laws = row.laws
    mean, variance = laws.moments()
    doubled = Conditionals(laws.family, laws.eta + np.log(2), laws.parameters).moments()
    at_one, at_two = variance + mean**2, doubled[1] + doubled[0] ** 2
    square = at_two / 2 - at_one
    first, second = np.exp(np.minimum(log_powers, [[100], [200]]))
    mean = mean * first
    return mean, np.maximum((at_one - square) * first + square * second - mean**2, 0)


def _log_mgf(laws: Conditionals, slopes: Floats) -> Floats:
    """Return log E exp(slope × X) for each of some laws, or NaN where the sum takes too long."""
    out, pending, width = np.full(len(slopes), np.nan), np.arange(len(slopes)), 64
    while pending.size and width <= _MOST_TERMS:
        counts = np.arange(float(width))
        for part in chunks(len(pending), _MOST_TERMS // width):
            some = pending[part]
            terms = (
                laws[some, None]
                .broadcast_to((len(some), width))
                .log_pmf(np.tile(counts, (len(some), 1)))
            )
            terms += slopes[some, None] * counts
            total = logsumexp(terms, axis=1)
            settled = (terms[:, -1] < total - 40) & (terms[:, -1] <= terms[:, -2])
            out[some[settled]] = total[settled]
        pending, width = pending[np.isnan(out[pending])], 4 * width
    return out
