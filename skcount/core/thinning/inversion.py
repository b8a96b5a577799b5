"""Probabilities from a generating function, by Cauchy's integral through its saddle point.

With z = exp(w), P(X = y) is the integral of exp(log G(z) - y w) dw / 2πi around the origin, and
P(X ≤ y) is the same with G(z) / (1 - z). At the saddle point the integrand does not oscillate, so
the trapezoid rule keeps its relative accuracy far into the tails. A narrow law is integrated on a
circle. A wide one is integrated on a hyperbola in w, along which the integrand dies out within a
few dozen nodes however large the counts are. Where there are many narrow laws, their radii are
rounded, so that they share circles and the costly functions are evaluated once for each circle.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skcount.core.arrays import Floats, Ints, Mask, chunks, ratio
from skcount.core.thinning.sums import ThinnedSums

_DIGITS = 30.0  # errors are held near exp(-_DIGITS)
_BATCH = 2**13  # nodes worked on at a time
_TILT = np.pi / 8  # of the hyperbola's arms: half of what a normal law's integrand allows
_STEP = 2 * np.pi * _TILT / _DIGITS
_HYPERBOLA_NODES = (24, 32, 48, 64, 96, 144, 216, 324)
_WIDEST_ANGLE = 2.5
_SHARE_FROM = 256  # cells
_SHARED_SPREAD = 5.0  # the widest law whose circle is shared
_SHARED_STEP = 0.5  # between the log radii of shared circles


class Contour(NamedTuple):
    """The integrals of some cells. The real parts of each row of `weights` sum to one."""

    cells: Ints
    log_value: Floats
    shift: Floats  # z - 1 at each node; one row if the cells share their nodes
    weights: Floats


class _Saddle(NamedTuple):
    """Where the law, tilted by z^k, has its mean at y."""

    w: Floats
    gap: Floats  # from w to the nearest singularity; infinite if there is none
    variance: Floats
    survivor_variance: Floats
    other_mean: Floats  # the part of the mean that is not survivors


class _Integrand(NamedTuple):
    sums: ThinnedSums
    y: Floats
    cumulative: bool

    def at(self, cells: Ints, w: Floats) -> tuple[Floats, Floats]:
        """Return z - 1 and the log of the integrand, at nodes w (cells or 1, nodes)."""
        shift = np.expm1(w)
        log = self.sums.select(cells).log_pgf(shift) - self.y[cells, None] * w
        return shift, log - np.log(-shift) if self.cumulative else log


def log_probability(sums: ThinnedSums, y: Floats, cumulative: bool = False) -> Floats:
    """Return log P(X = y), or log P(X ≤ y), for each cell."""
    out = np.empty(len(y))
    for contour in contours(sums, y, cumulative):
        out[contour.cells] = contour.log_value
    return np.minimum(out, 0)


def contours(sums: ThinnedSums, y: Floats, cumulative: bool = False) -> Iterator[Contour]:
    """Yield the integrals of all cells, in batches with the same number of nodes."""
    integrand = _Integrand(sums, y, cumulative)
    for cells, w, dw in _rules(integrand, _find_saddle(integrand)):
        shift, log = integrand.at(cells, w)
        peak = log[:, 0].real
        terms = np.exp(log - peak[:, None])
        terms *= dw
        total = np.einsum("cn->c", terms.real)
        terms *= 1 / total[:, None]
        yield Contour(cells, peak + np.log(total), shift, terms)


def _find_saddle(integrand: _Integrand) -> _Saddle:
    """Solve for the saddle point in t, where 1 / z = 1 / t + 1 / (the singularity's radius).

    Each part of the tilted mean is then a t / (1 + b t). Their sum is concave, so Newton's method
    climbs to the root from zero and never overshoots.
    """
    (parents, alpha, (mean, dispersion)), y, cumulative = integrand
    excess = mean * dispersion
    own = excess / (1 + excess)
    pole = np.ones_like(own) if cumulative else own
    odds = (alpha / (1 - alpha))[:, None]
    a = np.vstack([parents.T * odds, mean / (1 + excess), np.full(len(y), float(cumulative))])
    b = np.vstack([pole + odds, pole - own, np.zeros(len(y))])
    t = np.where(y > 0, y, 1e-3 * np.minimum(a.sum(axis=0), 1)) / a.sum(axis=0)
    for _ in range(100):
        shrink = 1 / (1 + b * t)
        means = a * shrink * t
        variances = means * shrink * (1 + pole * t)
        short, variance = y - means.sum(axis=0), variances.sum(axis=0)
        far = short > 0.02 + 0.1 * np.sqrt(np.minimum(variance, means[-2:].sum(axis=0) + y))
        if not far.any():
            break
        t = t + far * short * t * (1 + pole * t) / variance
    gap = np.log1p(ratio(1, pole * t, np.inf))
    w = -np.log1p(1 / t) if cumulative else np.log(t) - np.log1p(pole * t)
    return _Saddle(w, gap, variance, variances[:-2].sum(axis=0), means[-2:].sum(axis=0))


def _rules(integrand: _Integrand, saddle: _Saddle) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Yield cells, with nodes on the upper half of their contours and the nodes' weights."""
    log_radius, on_circle, shared = _size_circles(saddle, integrand.y)
    for radius in np.unique(log_radius[shared]):
        cells = np.flatnonzero(shared & (log_radius == radius))
        count = on_circle[cells].max()
        for part in chunks(len(cells), 4 * _BATCH // count):
            yield cells[part], *_circle(np.array([radius]), count)
    if shared.all():
        return
    on_circle[shared] = 0
    scale = np.minimum(3 / np.sqrt(saddle.variance), 1.5 * saddle.gap)
    on_hyperbola, end = _size_hyperbolas(integrand, saddle, scale, on_circle)
    for cells, count in _batches(np.where(on_hyperbola > 0, 0, on_circle)):
        yield cells, *_circle(log_radius[cells], count)
    for cells, count in _batches(on_hyperbola):
        step = end[cells, None] / count
        path, slope = _hyperbola((np.arange(count) + 0.5) * step)
        size = scale[cells, None]
        yield cells, saddle.w[cells, None] + size * path, slope * (size * step / (1j * np.pi))


def _size_circles(saddle: _Saddle, y: Floats) -> tuple[Floats, Ints, Mask]:
    """Return each circle's log radius, the nodes on its upper half, and whether it is shared.

    The rule's error is the tilted law's mass a whole turn of nodes away from y. Near a
    singularity that tail is long, and a slightly smaller circle shortens it.
    """
    spread = np.sqrt(saddle.survivor_variance + saddle.other_mean)
    bulk = 10 + 8 * spread
    inward = np.clip(3 * _DIGITS / bulk - saddle.gap, 0, 4 / (1 + saddle.other_mean + spread))
    shared = (spread <= _SHARED_SPREAD) & (saddle.gap > _SHARED_STEP) & (len(y) >= _SHARE_FROM)
    log_radius = saddle.w - inward
    log_radius[shared] = np.floor(log_radius[shared] / _SHARED_STEP) * _SHARED_STEP
    zeros = shared & (y == 0)  # any small circle serves these
    log_radius[zeros] = log_radius[zeros].min(initial=0)
    inward = saddle.w - log_radius
    above = np.hypot(bulk, 1.2 * _DIGITS / (saddle.gap + inward))
    below = np.minimum(bulk + 2.5 * inward * spread**2, y + 1)
    turn = np.maximum(above, below)
    return log_radius, 4 * np.ceil(turn / 8).astype(np.intp), shared


def _size_hyperbolas(
    integrand: _Integrand, saddle: _Saddle, scale: Floats, on_circle: Ints
) -> tuple[Ints, Floats]:
    """Return the nodes and the end of each hyperbola, with no nodes where a circle is cheaper.

    The integrand's modulus falls as z turns from the positive axis, so a contour may be cut at
    any point where it is negligible.
    """
    counts, ends = np.zeros_like(on_circle), np.zeros(len(scale))
    for count in _HYPERBOLA_NODES:
        cells = np.flatnonzero((counts == 0) & (on_circle > count + 4))
        if not cells.size:
            break
        size = scale[cells]
        ends[cells] = np.minimum(count * _STEP, np.arcsinh(_WIDEST_ANGLE / np.cos(_TILT) / size))
        path = np.outer(size * _hyperbola(ends[cells])[0], [0, 1])
        log = integrand.at(cells, saddle.w[cells, None] + path)[1].real
        counts[cells[log[:, 1] - log[:, 0] < np.log(size) - _DIGITS]] = count
    return counts, ends


def _circle(log_radius: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the nodes on the upper halves of circles, and their weights."""
    angles = (np.arange(count) + 0.5) * (np.pi / count)
    return log_radius[:, None] + 1j * angles, np.full(count, 1 / count)


def _hyperbola(t: Floats) -> tuple[Floats, Floats]:
    """Return points of a hyperbola that leaves zero upwards and bends right, and its slope."""
    sinh, cosh, right, up = np.sinh(t), np.cosh(t), np.sin(_TILT), 1j * np.cos(_TILT)
    return right * (cosh - 1) + up * sinh, right * sinh + up * cosh


def _batches(counts: Ints) -> Iterator[tuple[Ints, int]]:
    for count in np.unique(counts[counts > 0]):
        cells = np.flatnonzero(counts == count)
        for part in chunks(len(cells), _BATCH // count):
            yield cells[part], count
