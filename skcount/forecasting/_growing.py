"""A fitted model's panel, with the rows that `update` brings."""

from dataclasses import replace
from functools import partial

import numpy as np

from skcount.core.arrays import Floats, Ints
from skcount.core.panel import Panel
from skcount.inputs.limits import MAX_COUNT, unknown_panel
from skcount.inputs.tables.covariates import read_covariates
from skcount.inputs.tables.panels import Layout
from skcount.specs.clock import with_clock_to


def grow(
    old: Panel, layout: Layout, y: object, X: object, past_only: set[str]
) -> tuple[Panel, int]:
    """Return the panel with y and X written over and after it, and the first time that changed.

    If y only adds rows, the earlier counts are neither read nor copied.
    """
    read = partial(
        read_covariates, X, layout, known=old.covariates, names=old.covariates, past_only=past_only
    )
    counts, positions = layout.select(y, MAX_COUNT)
    if isinstance(y, np.ndarray) or _revises(old, counts, positions):
        merged = layout.merge(old.counts, y)
        covariates = read(merged.shape[1])
        panel, first_changed = replace(old, counts=merged, covariates=covariates), 0
    else:
        later = _later_counts(old.n_times, layout, counts, positions)
        stop, covariates = old.n_times + later.shape[1], old.covariates
        if X is not None or any(values.shape[1] < stop for values in covariates.values()):
            covariates = read(stop)
        panel = old.extended(later, covariates)
        first_changed = old.n_times if X is None or not covariates else 0
    return with_clock_to(panel, layout.calendar, panel.n_times), first_changed


def _revises(old: Panel, counts: Floats, positions: Ints) -> bool:
    """Return whether any count differs from the panel's at a time that is not after its end."""
    if positions[0] < 0:
        return True
    inside = positions < old.n_times
    given = counts[:, inside]
    return bool(((given != old.counts[:, positions[inside]]) & ~np.isnan(given)).any())


def _later_counts(n_times: int, layout: Layout, counts: Floats, positions: Ints) -> Floats:
    """Return the counts after the first `n_times`, with any time that y skips unknown."""
    later = positions >= n_times
    if positions[-1] + 1 - n_times <= later.sum():
        return counts[:, later]
    spaced = unknown_panel(len(counts), layout.length_with(n_times, positions) - n_times)
    spaced[:, positions[later] - n_times] = counts[:, later]
    return spaced
