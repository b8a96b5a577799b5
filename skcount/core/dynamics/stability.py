"""What is read off an endemic-epidemic model: the parts of its mean, and its stability."""

from collections.abc import Callable

import numpy as np

from skcount.core.arrays import Floats
from skcount.core.design.history import Snapshot
from skcount.core.design.names import COUNT_ROLES, RING_SIZE
from skcount.core.design.sources import Memory
from skcount.core.dynamics.autoregression import Autoregression
from skcount.core.panel import Panel
from skcount.core.predictors import Additive

_TOLERANCE = 1e-9
_MOST_STEPS = 20_000


def mean_parts(process: Autoregression, panel: Panel) -> dict[str, Floats]:
    """Return each part of the one-step mean (sites, times)."""
    blocks = process.blocks(panel, np.arange(panel.n_times))
    found = [_means(process, block.sites, block.x, block.offset) for block in blocks]
    return {name: np.concatenate([one[name] for one in found]) for name in found[0]}


def dominant_eigenvalue(process: Autoregression, panel: Panel, by_time: bool) -> Floats:
    """Return the spectral radius of the map from the recent counts to the epidemic mean."""
    design, sites = process.design, np.arange(panel.n_sites)
    times = np.arange(max(panel.n_times, 1))
    x = np.concatenate([block.x for block in process.blocks(panel, times)])
    x = x if by_time else x.mean(axis=2, keepdims=True)
    terms = [
        (design.terms.index(t) + 1, t, s) for t, s in design.count_terms() if t.role in COUNT_ROLES
    ]
    if not terms:
        return np.zeros(x.shape[2])
    totals = design.state(panel.counts, panel.n_times - 1, panel.n_times).totals
    floor = max([0.5 ** (1 / s.half_life) for _, _, s in terms if isinstance(s, Memory)], default=0)

    def next_mean(counts: Floats, root: Floats) -> Floats:
        """Return the epidemic mean now, had the counts been growing by `root` a step."""
        for row, term, source in terms:
            if isinstance(source, Memory):
                kept = 0.5 ** (1 / source.half_life)
                values = counts * (1 - kept) / (1 - kept / root)
            else:
                values = source.of(Snapshot(counts, counts, totals))
            x[:, row] = term.restrict(values if term.role == RING_SIZE else values / root**term.lag)
        parts = _means(process, sites, x, None)
        return parts["own"] + parts["neighbor"]

    return _growth_rate(next_mean, x[:, 0].shape, floor)


def _growth_rate(
    next_mean: Callable[[Floats, Floats], Floats], shape: tuple[int, ...], floor: float
) -> Floats:
    """Find the root at which the map has spectral radius 1, by a shifted power iteration.

    The radius falls as the root rises, so one step of each goes with one of the other.
    """
    counts, excess = np.ones(shape), np.full(shape[1], 1 - floor + 1e-3)
    pace, before = np.full(shape[1], 0.5), np.zeros(shape[1])
    for _ in range(_MOST_STEPS):
        mean = next_mean(counts, floor + excess)
        radius = np.maximum(mean.sum(axis=0) / counts.sum(axis=0), 1e-100)
        moved = counts + mean / radius
        moved /= moved.max(axis=0)
        change, counts = np.abs(moved - counts).max(axis=0), moved
        gap = np.clip(np.log(radius), -2, 2)
        pace, before = np.where(gap * before < -0.5 * before**2, pace / 2, pace), gap
        excess = np.maximum(excess * np.exp(pace * gap), 1e-12)
        if ((change < _TOLERANCE) & ((np.abs(gap) < _TOLERANCE) | (excess == 1e-12))).all():
            break
    return floor + excess


def _means(
    process: Autoregression, sites: Floats, x: Floats, offset: Floats | None
) -> dict[str, Floats]:
    model = process.fit.model
    assert isinstance(model.predictor, Additive)
    return model.predictor.means(process.fit.theta[sites, : model.n_coefficients], x, offset)
