"""A lattice whose rows are times and whose columns are ordered sites, continued row by row."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import field
from itertools import islice, pairwise, product
from typing import NamedTuple

import numpy as np

from skcount.core.arrays import Floats, Ints, Mask, chunks, window
from skcount.core.dynamics.shocks import latest_times, shared_correlation
from skcount.core.laws import Law, Stacked
from skcount.core.panel import Forecast, Panel, Process, Sampling
from skcount.core.thinning.fit import ThinningFit
from skcount.core.thinning.geometry import find_parents
from skcount.core.thinning.information import BATCH_CELLS, n_batches
from skcount.core.thinning.mixture import ThinnedMixture
from skcount.core.thinning.model import Cells, ThinningModel
from skcount.core.thinning.shared import SharedDraws
from skcount.core.thinning.stationary import LONGEST_MEMORY, burn_in
from skcount.core.thinning.sums import Innovation

_WARM_UP = 10  # rows in which unknown counts are drawn before a forecast starts
_BATCH = 2**20
_INFORMATION_ROWS = 16


class _Row(NamedTuple):
    """The counts at one time. A last site stands for all those past the edge."""

    paths: Floats  # (sites + 1, paths); zero where the count is unknown
    mean: Floats  # exact; NaN where the count is unknown
    innovation: Innovation | None = None  # of a row that was drawn


def parent_sites(n_sites: int, offsets: Ints) -> Ints:
    """Return the site of each parent (sites, offsets), or -1 if it is past the edge."""
    sites = np.arange(n_sites)[:, None] - offsets[:, 1]
    return np.where((sites >= 0) & (sites < n_sites), sites, -1)


def site_runs(n_sites: int, offsets: Ints) -> Ints:
    """Return the bounds of the runs of sites that have the same parents inside the panel."""
    changes = np.diff(parent_sites(n_sites, offsets) >= 0, axis=0).any(axis=1)
    return np.r_[0, np.flatnonzero(changes) + 1, n_sites]


def main_run(n_sites: int, offsets: Ints) -> int:
    """Return the longest of the runs with the most parents."""
    bounds = site_runs(n_sites, offsets)
    n_parents = (parent_sites(n_sites, offsets)[bounds[:-1]] >= 0).sum(axis=1)
    return int(np.lexsort((np.diff(bounds), n_parents))[-1])


def panel_cells(panel: Panel, offsets: Ints, names: list[str]) -> Cells:
    """Return every cell, as arrays (times, sites, ...). A parent past the edge is NaN."""
    grid = panel.counts.T
    return Cells(grid, find_parents(grid, offsets), _covariates(panel, names, 0, panel.n_times))


def _covariates(panel: Panel, names: list[str], start: int, stop: int) -> Floats:
    """Return an array (times, sites, covariates)."""
    out = np.empty((stop - start, panel.n_sites, len(names)))
    for k, name in enumerate(names):
        out[..., k] = panel.known(name, start, stop).T
    return out


class ThinningProcess(Process, tag="ThinningProcess"):
    """A model for each of the `site_runs`. No parent is later than its child."""

    offsets: Ints
    models: list[ThinningModel]
    covariates: list[str]
    fit: ThinningFit | None  # of the `main_run`; None if the coefficients were given
    own: dict[int, ThinningModel] = field(default_factory=dict)  # for sites unlike their run
    correlation: float = 0.0  # of the shock that the sites share in `sample`

    def inputs(self) -> dict[str, tuple[int, ...]]:
        return dict.fromkeys(self.covariates, (0,))

    def sample(self, panel: Panel, n_steps: int, sampling: Sampling) -> Iterator[Floats]:
        for rows in islice(self._continue(panel, sampling, self.correlation), n_steps):
            yield rows[-1].paths[:-1].copy()

    def forecast(self, panel: Panel, steps: Ints, sampling: Sampling) -> list[Forecast]:
        lags = self.offsets[:, 0]
        n_exact = 0 if self._has_holes(panel) else lags.min(initial=steps[-1])
        future = enumerate(islice(self._continue(panel, sampling), int(steps[-1])), start=1)
        return [
            Forecast(self._law(rows), "closed form" if step <= n_exact else "simulation")
            for step, rows in future
            if step in steps
        ]

    def one_step(self, panel: Panel, times: Ints, sampling: Sampling) -> Law:
        n_paths = 1 if self.offsets[:, 0].all() else sampling.n_paths
        laws = []
        for time in times.tolist():
            rows = self._history(panel, time, n_paths)
            rng = np.random.default_rng([sampling.seed, time])
            rows.append(self._draw(rows, panel, time, np.full(panel.n_sites, np.nan), rng))
            laws.append(self._law(rows))
        return Stacked(laws)

    def runs(self, n_sites: int) -> Iterator[tuple[ThinningModel, slice]]:
        """Yield each stretch of sites that has one model."""
        bounds = site_runs(n_sites, self.offsets)
        cuts = {*bounds.tolist(), *self.own, *(site + 1 for site in self.own)}
        for start, stop in pairwise(sorted(cuts)):
            common = self.models[np.searchsorted(bounds, start, side="right") - 1]
            yield self.own.get(start, common), slice(start, stop)

    def conditional(self, panel: Panel) -> tuple[Law, Mask]:
        """Return the laws inside the panel given all parents, and which cells have them all.

        Cells run over the times within each site.
        """
        _, parents, covariates = panel_cells(panel, self.offsets, self.covariates)
        needed = parent_sites(panel.n_sites, self.offsets) >= 0
        for site, model in self.own.items():
            needed[site] &= model.alpha > 0
        gaps = (np.isnan(parents) & needed).any(axis=2) | np.isnan(covariates).any(axis=2)
        laws: list[Law] = []
        for model, run in self.runs(panel.n_sites):
            sites, times = np.indices((run.stop - run.start, panel.n_times)).reshape(2, -1)
            cells = times, run.start + sites
            laws.append(model.law(parents[cells], np.nan_to_num(covariates[cells])))
        return Stacked(laws), ~gaps.T

    def shared_correlation(self, panel: Panel) -> float:
        """Estimate how closely the sites' errors, given their parents, move together."""
        times = latest_times(panel, 0)
        if len(times) < 2 or panel.n_sites < 2:
            return 0.0
        recent = panel.window(int(times[0]), panel.n_times)
        law, complete = self.conditional(recent)
        cells = np.arange(complete.size).reshape(complete.shape)
        return shared_correlation(law, np.where(complete, recent.counts, np.nan).T, cells.T)

    def stationary_cells(self, n_sites: int, seed: int) -> Iterator[Cells]:
        """Yield independent batches of the main run's cells, drawn long after an empty start."""
        main, bounds = main_run(n_sites, self.offsets), site_runs(n_sites, self.offsets)
        sites = np.setdiff1d(np.arange(bounds[main], bounds[main + 1]), list(self.own))
        sites = sites if sites.size else np.arange(bounds[main], bounds[main + 1])
        sources = parent_sites(n_sites, self.offsets)[sites]
        if self.models[main].alpha[sources[0] < 0].any():
            raise ValueError("No site has all its parents. Give more sites, or fewer offsets.")
        memory = max(burn_in(model, self.offsets)[0] for model, _ in self.runs(n_sites))
        skipped, n_rows = min(memory, LONGEST_MEMORY) + self._depth, _INFORMATION_ROWS
        n_paths = max(BATCH_CELLS // (n_rows * len(sites)), 1)
        empty, rng = Panel(np.empty((n_sites, 0)), {}, {}), np.random.default_rng(seed)
        for _ in range(n_batches((skipped + n_rows) * n_sites * n_paths)):
            future = self._continue(empty, Sampling(n_paths, int(rng.integers(2**32))))
            y, parents = [], np.empty((len(self.offsets), n_rows, len(sites), n_paths))
            for time, rows in enumerate(islice(future, skipped, skipped + n_rows)):
                y.append(rows[-1].paths[sites])
                for r, lag in enumerate(self.offsets[:, 0]):
                    parents[r, time] = rows[-1 - lag].paths[sources[:, r]]
            size = np.size(y)
            yield Cells(np.ravel(y), parents.reshape(-1, size).T, np.empty((size, 0)))

    @property
    def _depth(self) -> int:
        return int(self.offsets[:, 0].max(initial=1))

    def _has_holes(self, panel: Panel) -> bool:
        return bool(np.isnan(panel.counts[:, -self._depth :]).any())

    def _history(self, panel: Panel, time: int, n_paths: int) -> deque[_Row]:
        """Return the rows that the counts at a time depend on, with room for one more."""
        past = window(panel.counts, time - self._depth, time).T
        past = np.pad(past, ((0, 0), (0, 1)), constant_values=np.nan)
        paths = np.broadcast_to(np.nan_to_num(past)[..., None], (*past.shape, n_paths))
        return deque(map(_Row, paths, past), maxlen=self._depth + 1)

    def _continue(
        self, panel: Panel, sampling: Sampling, correlation: float = 0.0
    ) -> Iterator[deque[_Row]]:
        """Yield the latest rows after each step past the panel's end."""
        rng = np.random.default_rng(sampling.seed)
        time = max(panel.n_times - self._has_holes(panel) * (self._depth + _WARM_UP), 0)
        rows = self._history(panel, time, sampling.n_paths)
        while True:
            known = window(panel.counts, time, time + 1)[:, 0]
            rows.append(self._draw(rows, panel, time, known, rng, correlation))
            time += 1
            if time > panel.n_times:
                yield rows

    def _draw(
        self,
        rows: Sequence[_Row],
        panel: Panel,
        time: int,
        known: Floats,
        rng: np.random.Generator,
        correlation: float = 0.0,
    ) -> _Row:
        """Draw the counts that are not known: first what earlier rows give, then site by site."""
        n_sites, lags = panel.n_sites, self.offsets[:, 0]
        sources = parent_sites(n_sites, self.offsets)
        earlier, same_time = np.flatnonzero(lags > 0), np.flatnonzero(lags == 0)
        unknown = sources < 0
        for r in earlier:
            unknown[:, r] = np.isnan(rows[-lags[r]].mean[sources[:, r]])
        alpha, innovation = self._by_site(panel, time, unknown)

        paths, mean = np.zeros(rows[-1].paths.shape), np.append(innovation.mean, 0)
        draws = SharedDraws(rng, correlation, len(self.offsets), len(paths.T))
        paths[:-1] = draws.innovations(innovation)
        for r in earlier:
            parent = rows[-lags[r]]
            paths[:-1] += draws.survivors(r, parent.paths[sources[:, r]], alpha[:, r, None])
            mean[:-1] += alpha[:, r] * np.nan_to_num(parent.mean[sources[:, r]])
        given = np.flatnonzero(~np.isnan(known))
        paths[given], mean[given] = known[given, None], known[given]
        direction = 1 if (self.offsets[same_time, 1] > 0).all() else -1
        for site, r in product(np.flatnonzero(np.isnan(known))[::direction], same_time):
            paths[site] += draws.survivors(r, paths[sources[site, r]], alpha[site, r])
            mean[site] += alpha[site, r] * mean[sources[site, r]]
        mean[-1] = np.nan
        return _Row(paths, mean, innovation)

    def _by_site(self, panel: Panel, time: int, unknown: Mask) -> tuple[Floats, Innovation]:
        """Return each site's alphas and innovation. An unknown covariate is at its mean."""
        values = _covariates(panel, self.covariates, time, time + 1)[0]
        alpha, parts = np.empty(unknown.shape), np.empty((2, panel.n_sites))
        for model, run in self.runs(panel.n_sites):
            filled = np.where(np.isnan(values[run]), model.centre, values[run])
            alpha[run], parts[:, run] = model.alpha, model.innovation(filled, unknown[run])
        return alpha, Innovation(*parts)

    def _law(self, rows: Sequence[_Row]) -> Law:
        """Return the laws of the last row, from the draws of its parents."""
        paths, mean, innovation = rows[-1]
        assert innovation is not None
        sources, laws = parent_sites(len(paths) - 1, self.offsets), []
        for model, run in self.runs(len(sources)):
            for part in chunks(run.stop - run.start, _BATCH // paths.shape[1]):
                sites = np.arange(run.start, run.stop)[part]
                parents = np.empty((len(sites), paths.shape[1], len(self.offsets)))
                for r, lag in enumerate(self.offsets[:, 0]):
                    parents[..., r] = rows[-1 - lag].paths[sources[sites, r]]
                own = innovation.select(sites)
                laws.append(ThinnedMixture.from_paths(parents, model.alpha, own, mean[sites]))
        return Stacked(laws)
