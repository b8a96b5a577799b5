"""The laws of sums over sites and steps, for any process."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skcount.core.arrays import Floats, Ints, chunks
from skcount.core.histogram import law_of_draws
from skcount.core.laws import Law, Stacked
from skcount.core.panel import Panel, Process, Sampling

_MOST_IN_A_STEP = 2**21  # sites times paths that are drawn together
_LEAST_TOGETHER = 50  # paths; with fewer, setting them up would cost more than drawing them
_MOST_KEPT = 2**27  # steps times groups times paths
_LEAST_PATHS = 200  # that are kept, however many the groups
_BATCH = 2**20


class Totals(NamedTuple):
    """The law of each total."""

    law: Law
    cells: Ints  # (steps, groups)
    site_means: Floats  # (sites, steps): the means that were added up


def forecast_totals(
    process: Process, panel: Panel, steps: Ints, sampling: Sampling, groups: Ints, cumulative: bool
) -> Totals:
    """Return the laws of each group's sum, given the number of each site's group.

    The shape of a law comes from joint paths, and its mean from the sites' own forecasts. A
    `cumulative` total is over all steps from the first, whether or not `steps` lists them.
    """
    n_sites, sizes = panel.n_sites, np.bincount(groups)
    adding = sparse.csr_array((np.ones(n_sites), (groups, np.arange(n_sites))))
    cells = np.arange(len(steps) * len(sizes)).reshape(len(steps), -1)
    alone, own_laws = np.flatnonzero((sizes[groups] == 1) & (not cumulative)), []
    if alone.size:
        # The total of one site at one step needs no paths: it has that site's own law.
        own_laws = [forecast.law for forecast in process.forecast(panel, steps, sampling)]
        site_means = np.column_stack([law.mean() for law in own_laws])
        own_cells = np.arange(len(steps))[:, None] * n_sites + alone
        if len(alone) == n_sites:
            return Totals(Stacked(own_laws), own_cells[:, np.argsort(groups)], site_means)
        cells[:, groups[alone]] = cells.size + own_cells
    else:
        added = np.arange(1, steps[-1] + 1) if cumulative else steps
        site_means = process.forecast_means(panel, added, sampling)
    means = adding @ site_means
    means = (means.cumsum(axis=1)[:, steps - 1] if cumulative else means).T.ravel()
    draws = _draw_totals(process, panel, steps, sampling, adding, cumulative)
    parts = chunks(len(means), _BATCH // draws.shape[1])
    laws = [law_of_draws(np.rint(draws[part]).astype(float), means[part]) for part in parts]
    return Totals(Stacked(laws + own_laws), cells, site_means)


def _draw_totals(
    process: Process,
    panel: Panel,
    steps: Ints,
    sampling: Sampling,
    adding: sparse.csr_array,
    cumulative: bool,
) -> Floats:
    """Return draws (steps × groups, paths). Only a few of the sites' own paths exist at a time."""
    n_totals = len(steps) * adding.shape[0]
    n_paths = min(sampling.n_paths, max(_MOST_KEPT // n_totals, _LEAST_PATHS))
    precision = np.float32 if n_totals * n_paths > _BATCH else np.float64
    draws = np.empty((len(steps), adding.shape[0], n_paths), precision)
    together = max(_MOST_IN_A_STEP // panel.n_sites, _LEAST_TOGETHER)
    for number, part in enumerate(chunks(n_paths, together)):
        own = sampling.for_batch(number)._replace(n_paths=part.stop - part.start)
        total = np.zeros((1, 1))
        for step, counts in enumerate(process.sample(panel, int(steps[-1]), own), start=1):
            total = adding @ counts + (total if cumulative else 0)
            if steps[place := np.searchsorted(steps, step)] == step:
                draws[place, :, part] = total
    return draws.reshape(n_totals, n_paths)
