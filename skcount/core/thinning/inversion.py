"""Probabilities from a generating function, by Cauchy's integral through its saddle point.

With z = exp(w), P(X = y) is the integral of exp(log G(z) - y w) dw / 2πi around the origin, and
P(X ≤ y) is the same with G(z) / (1 - z). At the saddle point the integrand does not oscillate, so
the trapezoid rule keeps its relative accuracy far into the tails. A narrow law is integrated on a
circle. A wide one is integrated on a hyperbola in w, along which the integrand dies out within a
few dozen nodes however large the counts are. Likely counts of narrow laws need no saddle point:
they share the unit circle, where the integrand is a product of entries in small tables.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skcount.core.arrays import Floats, Ints, chunks, ratio
from skcount.core.thinning.sums import ThinnedSums

_DIGITS = 30.0  # errors are held near exp(-_DIGITS)
_BATCH = 2**13  # nodes worked on at a time
_TILT = np.pi / 8  # of the hyperbola's arms: half of what a normal law's integrand allows
_STEP = 2 * np.pi * _TILT / _DIGITS
_HYPERBOLA_NODES = (24, 32, 48, 64, 96, 144, 216, 324)
_WIDEST_ANGLE = 2.5
_UNIT_NODES = 64  # the most on the upper half of the unit circle
_UNIT_LEAST = 1e-4  # the least probability that keeps twelve digits there
_UNIT_PARENT = 256  # the largest parent in a table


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
        """Return z - 1 and the log of the integrand, at nodes w (cells, nodes)."""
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
    remaining = np.ones(len(y), dtype=bool)
    for contour in _on_unit_circle(sums, y, cumulative):
        remaining[contour.cells] = False
        yield contour
    if not (rest := np.flatnonzero(remaining)).size:
        return
    integrand = _Integrand(sums.select(rest), y[rest], cumulative)
    for cells, w, dw in _rules(integrand, _find_saddle(integrand)):
        shift, log = integrand.at(cells, w)
        peak = log[:, 0].real
        terms = np.exp(log - peak[:, None]) * dw
        total = terms.real.sum(axis=1)
        yield Contour(rest[cells], peak + np.log(total), shift, terms * (1 / total[:, None]))


def _on_unit_circle(sums: ThinnedSums, y: Floats, cumulative: bool) -> Iterator[Contour]:
    """Yield the integrals that the unit circle gives accurately.

    A whole turn of nodes must reach from y past the law's tail, and from y back past zero.
    """
    turn = np.maximum(sums.tail_end(_DIGITS - np.log(_UNIT_LEAST)) - y * (not cumulative), y + 1)
    narrow = (turn <= 2 * _UNIT_NODES) & (sums.parents <= _UNIT_PARENT).all(axis=1)
    counts = np.where(narrow, 16 * np.ceil(turn / 32), 0).astype(np.intp)
    for count in np.unique(counts[narrow]):
        group, w = np.flatnonzero(counts == count), 1j * _angles(count)
        shift, parents = np.expm1(w)[None], sums.parents[group].astype(np.intp)
        survivors = _powers(1 + sums.alpha[:, None] * shift, parents.max(initial=0))
        kernel = _powers(np.exp(-w), int(y[group].max())) / count
        kernel = kernel.cumsum(axis=0) if cumulative else kernel
        for part in chunks(len(group), _BATCH // count):
            cells = group[part]
            terms = kernel[y[cells].astype(np.intp)]
            terms *= np.exp(sums.innovation.select(cells).collapsed().log_pgf(shift))
            for r, parent in enumerate(parents[part].T):
                terms *= survivors[parent, r]
            total = np.einsum("cn->c", terms.real)
            if not (likely := total > _UNIT_LEAST).all():
                cells, terms, total = cells[likely], terms[likely], total[likely]
            if cells.size:
                terms *= 1 / total[:, None]
                yield Contour(cells, np.log(total), shift, terms)


def _powers(base: Floats, highest: int) -> Floats:
    """Return the powers from 0 to `highest`, along a new first axis."""
    table = np.ones((highest + 1, *base.shape), dtype=complex)
    table[1:] = base
    return table.cumprod(axis=0)


def _angles(count: int) -> Floats:
    """Return the nodes of the trapezoid rule on the upper half of a circle."""
    return (np.arange(count) + 0.5) * (np.pi / count)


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
        shortfall, variance = y - means.sum(axis=0), variances.sum(axis=0)
        far = shortfall > 0.02 + 0.1 * np.sqrt(np.minimum(variance, means[-2:].sum(axis=0) + y))
        if not far.any():
            break
        t = t + far * shortfall * t * (1 + pole * t) / variance
    gap = np.log1p(ratio(1, pole * t, np.inf))
    w = -np.log1p(1 / t) if cumulative else np.log(t) - np.log1p(pole * t)
    return _Saddle(w, gap, variance, variances[:-2].sum(axis=0), means[-2:].sum(axis=0))


def _rules(integrand: _Integrand, saddle: _Saddle) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Yield cells, with nodes on the upper half of their contours and the nodes' weights."""
    log_radius, on_circle = _size_circles(saddle, integrand.y)
    scale = np.minimum(3 / np.sqrt(saddle.variance), 1.5 * saddle.gap)
    on_hyperbola, end = _size_hyperbolas(integrand, saddle, scale, on_circle)
    for cells, count in _batches(np.where(on_hyperbola > 0, 0, on_circle)):
        yield cells, log_radius[cells, None] + 1j * _angles(count), np.full(count, 1 / count)
    for cells, count in _batches(on_hyperbola):
        step = end[cells, None] / count
        path, slope = _hyperbola((np.arange(count) + 0.5) * step)
        size = scale[cells, None]
        yield cells, saddle.w[cells, None] + size * path, slope * (size * step / (1j * np.pi))


def _size_circles(saddle: _Saddle, y: Floats) -> tuple[Floats, Ints]:
    """Return each circle's log radius, and the number of nodes on its upper half.

    The rule's error is the tilted law's mass a whole turn of nodes away from y. Near a
    singularity that tail is long, and a slightly smaller circle shortens it.
    """
    sd = np.sqrt(saddle.survivor_variance + saddle.other_mean)
    bulk = 10 + 8 * sd
    inward = np.clip(3 * _DIGITS / bulk - saddle.gap, 0, 4 / (1 + saddle.other_mean + sd))
    above = np.hypot(bulk, 1.2 * _DIGITS / (saddle.gap + inward))
    below = np.minimum(bulk + 2.5 * inward * sd**2, y + 1)
    turn = np.maximum(above, below)
    return saddle.w - inward, 4 * np.ceil(turn / 8).astype(np.intp)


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


def _hyperbola(t: Floats) -> tuple[Floats, Floats]:
    """Return points of a hyperbola that leaves zero upwards and bends right, and its slope."""
    sinh, cosh, right, up = np.sinh(t), np.cosh(t), np.sin(_TILT), 1j * np.cos(_TILT)
    return right * (cosh - 1) + up * sinh, right * sinh + up * cosh


def _batches(counts: Ints) -> Iterator[tuple[Ints, int]]:
    for count in np.unique(counts[counts > 0]):
        cells = np.flatnonzero(counts == count)
        for part in chunks(len(cells), _BATCH // count):
            yield cells[part], count
