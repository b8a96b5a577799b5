"""The fit of a lattice whose rows are times: one model for most sites, and others for the rest."""

from itertools import pairwise

import numpy as np

from skcount.core.arrays import Floats, Ints, Mask
from skcount.core.panel import Panel
from skcount.core.thinning.fit import fit_likelihood
from skcount.core.thinning.model import Cells, ThinningModel
from skcount.core.thinning.process import (
    ThinningProcess,
    main_run,
    panel_cells,
    parent_sites,
    site_runs,
)

_CLEAR_GAIN = 3.0  # in log-likelihood, for each parameter of a site's own model
_COUNTS_A_PARAMETER = 3  # with fewer, a site's own model is a level alone
_RECENT_ROWS, _FEWEST_OPEN, _FAR_FROM_ZERO = 50, 8, 8


class PanelCells:
    """The cells of a panel, as arrays (times, sites, ...), and the fits to some sites' cells."""

    def __init__(self, panel: Panel, offsets: Ints, covariates: list[str], dispersed: bool) -> None:
        self.offsets, self.covariates, self.dispersed = offsets, covariates, dispersed
        self.cells = panel_cells(panel, offsets, covariates)
        self.outside = parent_sites(panel.n_sites, offsets) < 0
        self.runs = [np.arange(*pair) for pair in pairwise(site_runs(panel.n_sites, offsets))]
        self.main = main_run(panel.n_sites, offsets)
        self.n_parameters = len(offsets) + 1 + len(covariates) + dispersed
        # The first rows have no parents, whatever the gaps.
        self.usable = ~np.isnan(self.cells.y) & ~np.isnan(self.cells.covariates).any(axis=2)
        self.usable[: offsets[:, 0].max(initial=0)] = False

    def complete(self, sites: Ints, dropped: Mask | bool = False) -> tuple[Cells, Ints]:
        """Return some sites' complete cells, and their times.

        A parent that is past the edge, or `dropped`, is zero.
        """
        y, parents, covariates = (part[:, sites] for part in self.cells)
        parents[:, self.outside[sites] | dropped] = 0
        known = self.usable[:, sites] & ~np.isnan(parents).any(axis=2)
        return Cells(y[known], parents[known], covariates[known]), np.nonzero(known)[0]

    def seldom_known(self, sites: Ints) -> Mask:
        """Return the parents to drop so that at least half of some sites' counts are complete."""
        unknown = np.isnan(self.cells.parents[:, sites]) & ~self.outside[sites]
        gaps = unknown[self.usable[:, sites]]
        dropped = np.zeros(len(self.offsets), dtype=bool)
        while 2 * gaps[:, ~dropped].any(axis=1).sum() > len(gaps):
            dropped[np.argmax(gaps.sum(axis=0) * ~dropped)] = True
        return dropped

    def fit(self, dropped: Mask) -> ThinningProcess:
        """Fit every site. The common model goes without the `dropped` parents."""
        process = self._fit_runs(dropped, {})
        seen, expected, _ = self._totals(process)
        # Only a site whose total is off is worth the time of another fit.
        doubtful = _differ(seen, expected, 1.1) & ((seen - expected) ** 2 > 4 * (seen + expected))
        own = {}
        for model, sites in zip(process.models, self.runs, strict=True):
            for site in sites[doubtful[sites]].tolist():
                if (better := self._own_model(site, model)) is not None:
                    own[site] = better
        return self._fit_runs(dropped, own) if own else process

    def misfits(self, process: ThinningProcess) -> Mask:
        """Return the sites whose counts are, on the whole, far from their one-step means."""
        seen, expected, squares = self._totals(process)
        return _differ(seen, expected, 1.3) & (np.abs(seen - expected) > 5 * np.sqrt(squares + 1))

    def _totals(self, process: ThinningProcess) -> Floats:
        """Return each site's sums of counts, of one-step means and of squared errors."""
        totals = np.zeros((3, len(self.outside)))
        for model, run in process.runs(len(self.outside)):
            usable = self.usable[:, run]
            y, parents, covariates = (part[:, run][usable] for part in self.cells)
            mean, sites = model.law(parents, covariates).mean(), np.nonzero(usable)[1]
            for total, values in zip(totals, (y, mean, (y - mean) ** 2), strict=True):
                total[run] = np.bincount(sites, values, usable.shape[1])
        return totals

    def _fit_runs(self, dropped: Mask, own: dict[int, ThinningModel]) -> ThinningProcess:
        """Fit each run, without the sites that have their `own` models if it has any others."""
        runs = [np.setdiff1d(sites, list(own)) for sites in self.runs]
        cells, times = self.complete(runs[self.main], dropped)
        if not len(times):
            cells, times = self.complete(self.runs[self.main], dropped)
        fit = fit_likelihood(cells, self.dispersed, times)
        models = [fit.model] * len(runs)
        # A run of sites at the edge has fewer parents, and its own fit if it has the counts.
        for k, sites in enumerate(runs):
            if k != self.main and len((edge := self.complete(sites)[0]).y) >= self.n_parameters:
                models[k] = fit_likelihood(edge, self.dispersed).model
        return ThinningProcess(self.offsets, models, self.covariates, fit, own)

    def _own_model(self, site: int, common: ThinningModel) -> ThinningModel | None:
        """Return a model for a site that the common fit could hardly see, if it plainly needs one.

        A site that reports every other week, say, has no count whose parents are all known.
        """
        sites, usable = np.array([site]), self.usable[:, site]
        if not (dropped := self.seldom_known(sites)).any():
            return None
        every = Cells(*(part[usable, site] for part in self.cells))
        cells = self.complete(sites, dropped)[0]
        if len(cells.y) < _COUNTS_A_PARAMETER * self.n_parameters:
            cells = Cells(every.y, np.zeros_like(every.parents), np.zeros_like(every.covariates))
        own = fit_likelihood(cells, self.dispersed).model
        gain = _log_likelihood(own, every) - _log_likelihood(common, every)
        return own if gain > _CLEAR_GAIN * self.n_parameters else None


def seem_closed(counts: Floats, depth: int) -> Mask:
    """Return the sites with a zero in the last `depth` rows, and lately no other small count."""
    recent = counts[:, -_RECENT_ROWS:]
    positive = recent > 0
    smallest = np.where(positive, recent, np.inf).min(axis=1, initial=np.inf)
    ends_on_zero = (recent[:, max(recent.shape[1] - depth, 0) :] == 0).any(axis=1)
    return ends_on_zero & (smallest >= _FAR_FROM_ZERO) & (positive.sum(axis=1) >= _FEWEST_OPEN)


def _differ(first: Floats, second: Floats, factor: float) -> Mask:
    return np.maximum(first, second) > factor * np.minimum(first, second)


def _log_likelihood(model: ThinningModel, cells: Cells) -> Floats:
    return model.law(cells.parents, cells.covariates).log_pmf(cells.y).sum()
