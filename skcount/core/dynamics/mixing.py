"""How long a simulation takes to forget its start."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skcount.core.arrays import Floats, Mask, ratio
from skcount.core.design import Design
from skcount.core.dynamics.paths import Paths
from skcount.core.fitting import Fit
from skcount.core.panel import Panel, Sampling

_SHORTEST = 100
_LONGEST_STRETCH = 1_600
_PILOT_PATHS = 50
_MOST_DRAWS = 20_000_000  # in two stretches
# The share of the variance that may lie between stretches. An autoregression of order 1 has this
# much when a stretch is about seven times its memory.
_BETWEEN = 0.25


def burn_ins(design: Design, fit: Fit, empty: Panel, seed: int) -> Iterator[tuple[int, Mask]]:
    """Yield ever longer numbers of steps to skip, each with the sites that need more.

    This is Gelman and Rubin's check. Pilot paths run for two stretches, and a site has mixed if
    its mean is much the same in all of them. Then the stretches double.
    """
    starts, n_sites = [empty], empty.n_sites
    trials = design.sizes(empty, 0, 1, fill=True)[1]
    if trials is not None:
        # Bounded counts can have a high regime, which paths from zero would never find.
        full = np.broadcast_to(trials, (n_sites, max(design.depth, 1)))
        starts.append(replace(empty, counts=full.copy()))
    n_steps, sampling = _SHORTEST + 4 * _LONGEST_STRETCH, Sampling(_PILOT_PATHS, seed)
    pilots = [Paths(design, fit, start, n_steps, sampling) for start in starts]
    skipped = length = _SHORTEST
    _stretch(pilots, skipped)
    while True:
        means, variances = np.concatenate([_stretch(pilots, length) for _ in range(2)], axis=2)
        between = means.var(axis=1)
        yield skipped, ratio(between, between + variances.mean(axis=1)) > _BETWEEN
        if length >= _LONGEST_STRETCH or length * means.size > _MOST_DRAWS:
            return
        skipped, length = skipped + 2 * length, 2 * length


def _stretch(pilots: list[Paths], length: int) -> Floats:
    """Move the paths on, and return their means and variances over time: (2, sites, paths)."""
    total: Floats = np.zeros((2, 1, 1))
    for _ in range(length):
        counts = np.hstack([np.asarray(paths.step().counts) for paths in pilots])
        total = total + np.array([counts, counts * counts])
    mean, square = total / length
    return np.array([mean, np.maximum(square - mean * mean, 0)])
