"""Sums of a function of the cdf over long ranges of counts, of which several scores are made."""

import numpy as np

from skcount.core.arrays import Floats, Ints, chunks
from skcount.core.laws.base import Law
from skcount.core.laws.curves import (
    FIRST_SMOOTH_COUNT,
    MOST_HALVINGS,
    USELESS_MARGIN,
    Curves,
    Spans,
    Summand,
)
from skcount.core.laws.quantiles import LARGEST_COUNT

_BATCH = 2**13  # cells summed at a time
_NODES = 12
_LOBATTO = (1 - np.cos(np.linspace(0, np.pi, _NODES))) / 2
_SUM_TOLERANCE = 1e-5  # on a cautious bound of a piece's error; its sum is far more exact
_COARSEST_ROUNDING = 1e-6  # of probabilities that are still worth adding up
_NEGLIGIBLE = 1e-12  # an error in each term that passes, however small the sum
_SHORTEST_HALVED = 64  # a shorter span is summed sooner with the exact cdf


def support(law: Law, cells: Ints, tail: float) -> tuple[Floats, Floats]:
    """Return counts beyond which each law has less than `tail` on either side."""
    mean, variance = (moment[cells] for moment in law.moments())
    ends = []
    for side in (-1, 1):
        distance = np.minimum(5 * np.sqrt(variance) + 2, 1e15)
        pending = np.arange(len(cells))
        while pending.size:
            below = law.cdf(mean[pending] + side * distance[pending], cells[pending])
            pending = pending[
                ((below if side < 0 else 1 - below) > tail) & (distance[pending] < 1e15)
            ]
            distance[pending] *= 2
        ends.append(np.clip(np.floor(mean + side * distance), 0, LARGEST_COUNT))
    return ends[0], ends[1]


def sum_over_counts(law: Law, cells: Ints, summand: Summand, first: Floats, last: Floats) -> Floats:
    """Sum a function of each cell's cdf over the counts from `first` to `last`."""
    add_up = _sum_by_curves if law._rounding < _COARSEST_ROUNDING else _sum_by_cdf
    total = np.empty(len(cells))
    for part in chunks(len(cells), _BATCH):
        total[part] = add_up(law, cells[part], summand, first[part], last[part])
    return total


def _sum_by_curves(law: Law, cells: Ints, summand: Summand, first: Floats, last: Floats) -> Floats:
    """Take the first counts from a table and the rest from curves, as far as those are exact."""
    total, counts = np.zeros(len(cells)), np.arange(FIRST_SMOOTH_COUNT + 1)
    early = np.flatnonzero(first <= FIRST_SMOOTH_COUNT)
    inside = (counts >= first[early, None]) & (counts <= last[early, None])
    total[early] = (summand(law._cdf_table(len(counts), cells[early])) * inside).sum(axis=1)

    before = np.maximum(first - 1, FIRST_SMOOTH_COUNT)
    owner = np.flatnonzero(last > before)
    ends = before[owner], last[owner]
    spans = Spans(cells[owner], *ends, *(law._cdf(end, cells[owner]) for end in ends))
    for halvings in range(MOST_HALVINGS + 1):
        if not owner.size:
            break
        curves = Curves(law, spans)
        sums, error = curves.sum(summand)
        width = spans.last - spans.first
        done = error < _SUM_TOLERANCE * (total[owner] + sums) + _NEGLIGIBLE * width
        done &= curves.margin < USELESS_MARGIN
        np.add.at(total, owner[done], sums[done])
        retry = ~done & (width > _SHORTEST_HALVED) & (halvings < MOST_HALVINGS)
        left = ~done & ~retry
        rest = spans.select(left)
        np.add.at(
            total, owner[left], _sum_by_cdf(law, rest.cells, summand, rest.first + 1, rest.last)
        )
        spans, owner = spans.select(retry).halves(law), np.tile(owner[retry], 2)
    return total


def _sum_by_cdf(law: Law, cells: Ints, summand: Summand, first: Floats, last: Floats) -> Floats:
    """Sum with the exact cdf alone.

    A short range is summed term by term. A long one is cut into pieces on which a polynomial
    matches the summand, so that counts near a million cost no more than counts near a hundred.
    """
    total = np.zeros(len(cells))
    owner = np.flatnonzero(last >= first)
    start, width = first[owner], last[owner] - first[owner] + 1
    while owner.size:
        short = width <= 2 * _NODES
        piece, offset = np.nonzero(np.arange(2 * _NODES) < width[short, None])
        terms = law.cdf(start[short][piece] + offset, cells[owner[short][piece]])
        np.add.at(total, owner[short][piece], summand(terms))
        owner, start, width = owner[~short], start[~short], width[~short]

        offsets, to_series = _polynomial_rule(width)
        values = summand(law.cdf(start[:, None] + offsets, cells[owner, None]))
        series = np.einsum("pij,pj->pi", to_series, values)
        # The last two coefficients of the series measure what the polynomial misses.
        error = np.abs(series[:, -2:]).sum(axis=1) * width
        done = error < _SUM_TOLERANCE * (total[owner] + np.abs(series[:, 0]) * width)
        done |= error < _NEGLIGIBLE * width
        np.add.at(total, owner[done], series[done, 0] * width[done])
        owner, start, width = owner[~done], start[~done], width[~done]

        # Cut nearer the start of a range that spans orders of magnitude.
        left = np.floor(np.minimum(width / 2, 2 * np.sqrt((start + _NODES) * width)))
        owner = np.concatenate([owner, owner])
        start, width = np.concatenate([start, start + left]), np.append(left, width - left)
    return total


def _polynomial_rule(widths: Floats) -> tuple[Floats, Floats]:
    """Return whole nodes in each range(width), and the map from values there to a Gram series.

    Gram polynomials are orthogonal on the whole numbers, so a series' first coefficient is its
    mean over the range.
    """
    width, which = np.unique(widths, return_inverse=True)
    width = width[:, None]
    offsets = np.rint((width - _NODES) * _LOBATTO) + np.arange(_NODES)
    x = (2 * offsets - (width - 1)) / width
    basis = [np.ones_like(x), x]
    for n in range(1, _NODES - 1):
        # This is the three-term recurrence, which tends to Legendre's as the width grows.
        older = n * (1 - (n / width) ** 2) * basis[-2]
        basis.append(((2 * n + 1) * x * basis[-1] - older) / (n + 1))
    return offsets[which], np.linalg.inv(np.stack(basis, axis=2))[which]
