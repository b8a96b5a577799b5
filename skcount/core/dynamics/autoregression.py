"""A design with its fit, as a process that continues a panel."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from skcount.core.arrays import Floats, Ints, Mask, chunks, ratio
from skcount.core.blocks import BLOCK_CELLS, Block, log_exposure
from skcount.core.design import Design
from skcount.core.design.terms import stack, take_sites
from skcount.core.dynamics.chain import Chain, Joint, TooManyStates
from skcount.core.dynamics.mode import search_joint_mode
from skcount.core.dynamics.paths import Paths
from skcount.core.dynamics.timeline import Timeline
from skcount.core.families import Conditionals
from skcount.core.fitting import Fit
from skcount.core.laws import Law, Mixture, Stacked
from skcount.core.panel import Forecast, Panel, Process, Sampling
from skcount.core.predictors import Linear

_LAW_TOL = 1e-9  # the mass that a step of a forecast may lose
_MODE_TOL = 1e-4  # the same where only the likeliest state matters


class Autoregression(Process, tag="Autoregression"):
    design: Design
    fit: Fit

    def forecast(self, panel: Panel, steps: Ints, sampling: Sampling) -> list[Forecast]:
        last, forecasts = int(steps[-1]), {}
        if last > 1 or self.design.simultaneous:
            for step, (law, _) in enumerate(self._exact(panel, last, sampling, _LAW_TOL), start=1):
                if step > 1 or self.design.simultaneous:
                    forecasts[step] = Forecast(law, "exact chain")
        if remaining := set(steps.tolist()) - set(forecasts):
            paths = Paths(self.design, self.fit, panel, max(remaining), sampling)
            for step in range(1, max(remaining) + 1):
                drawn = paths.step(draw=step < max(remaining))
                if step in remaining:
                    forecasts[step] = paths.law(drawn)
        return [forecasts[step] for step in steps]

    def sample(self, panel: Panel, n_steps: int, sampling: Sampling) -> Iterator[Floats]:
        paths = Paths(self.design, self.fit, panel, n_steps, sampling)
        for _ in range(n_steps):
            yield np.asarray(paths.step().counts)

    def joint_modes(self, panel: Panel, steps: Ints, sampling: Sampling) -> Floats:
        modes = {}
        with _falling_back(sampling):
            for step, (_, joint) in enumerate(
                self._exact(panel, steps[-1], sampling, _MODE_TOL), 1
            ):
                modes[step] = joint().mode()[0]
        if remaining := set(steps.tolist()) - set(modes):
            paths = Paths(self.design, self.fit, panel, max(remaining), sampling)
            for step in range(1, max(remaining) + 1):
                time, past = paths.time, {n: list(values) for n, values in paths.past.items()}
                drawn = paths.step()
                if step in remaining:
                    law, engine = paths.law(drawn)
                    modes[step] = law.mode()
                    if engine != "closed form":
                        starts = [modes[step], law.ppf(0.5)]
                        modes[step] = search_joint_mode(paths.timeline, time, past, starts)
        return np.stack([modes[step] for step in steps], axis=1)

    def one_step(self, panel: Panel, times: Ints, sampling: Sampling) -> Law:
        if self.design.simultaneous:
            pasts = (panel.window(0, time) for time in times)
            return Stacked([self.forecast(past, np.array([1]), sampling)[0].law for past in pasts])
        return self.conditional(panel, times)

    def conditional(self, panel: Panel, times: Ints) -> Law:
        """Return the laws inside the panel, given same-time neighbours as well as the past."""
        model = self.fit.model
        laws = Conditionals.empty(model.family, (panel.n_sites, len(times)))
        for block in self.blocks(panel, times):
            laws[block.sites] = model.conditionals(self.fit.theta[block.sites], block)
        return Mixture.of(laws.map(np.transpose))

    def with_shared_shock(self, panel: Panel) -> "Autoregression":
        """Return the process with the covariance of different sites' relative errors as `shock`."""
        times = np.arange(min(self.design.depth + 1, panel.n_times - 1), panel.n_times)
        y = panel.counts[:, times].T
        mean, variance = (
            part.reshape(y.shape) for part in self.conditional(panel, times).moments()
        )
        # The relative error (y - mean) / mean is weighted by its precision, mean² / variance.
        weight = mean * mean / variance * ~np.isnan(y)
        error = np.nan_to_num((y - mean) * mean / variance)
        # Sums over pairs of distinct sites, scaled so that no one time outweighs the rest.
        covariance, total_weight = (
            ratio(part.sum(axis=1) ** 2 - (part * part).sum(axis=1), weight.sum(axis=1)).sum()
            for part in (error, weight)
        )
        return replace(
            self, fit=replace(self.fit, shock=max(float(ratio(covariance, total_weight)), 0.0))
        )

    def blocks(self, panel: Panel, times: Ints) -> Iterator[Block]:
        """Yield the features at some times, with the last known value in each gap."""
        start, stop = int(times.min()), int(times.max()) + 1
        exposure, trials = self.design.sizes(panel, start, stop, fill=True)
        columns = [log_exposure(exposure), trials, *self.design.columns(panel, start, stop, True)]
        for part in chunks(panel.n_sites, BLOCK_CELLS // len(times)):
            sites = np.arange(part.start, part.stop)
            offset, size, *terms = (
                None if values is None else take_sites(values, part)[:, times - start]
                for values in columns
            )
            x = stack([term for term in terms if term is not None], len(sites), len(times))
            yield Block(sites, x, np.zeros((1, 1)), None, offset, size)

    def inputs(self) -> dict[str, tuple[int, ...]]:
        return self.design.inputs()

    def troubles(self) -> dict[str, Mask]:
        return self.fit.troubles

    def infinite_mean(self) -> Mask | None:
        """A positive slope on a raw count, fed by another, puts an exponential in the exponent."""
        model, n_sites = self.fit.model, len(self.fit.theta)
        if model.family.bounded or not isinstance(model.predictor, Linear):
            return None
        slopes = self.fit.theta[:, int(model.predictor.intercept) :]
        feeds = sparse.csr_array((n_sites, n_sites))
        for term, source in self.design.count_terms():
            if not (source.log or source.bounded):
                reads = source.reads(n_sites)
                rising = term.restrict(slopes[:, self.design.terms.index(term), None]) > 0
                feeds = feeds + (sparse.eye_array(n_sites) if reads is None else reads) * rising
        # A row of the matrix's square is nonzero where such a path of two links ends.
        return feeds @ feeds.sum(axis=1) > 0

    def chain_obstacle(self, panel: Panel) -> str | None:
        """Return why no exact chain starts from the panel's last row, if none does."""
        if not self.design.first_order:
            return (
                "The exact chain needs a first-order model: lags and neighbor_lags of at most 1, "
                "and no memory, growth, zero inflation or aggregate='scaled'."
            )
        if self.design.depth and np.isnan(panel.counts[:, -1:]).any():
            return "The exact chain starts from the last row, and some counts there are unknown."
        return None

    def _exact(
        self, panel: Panel, n_steps: int, sampling: Sampling, tol: float
    ) -> Iterator[tuple[Law, Callable[[], Joint]]]:
        """Yield the chain's steps: all of them, as many as are cheap, or none, by the engine."""
        obstacle, forced = self.chain_obstacle(panel), sampling.engine == "exact"
        if forced and obstacle:
            raise ValueError(f"{obstacle} Use engine='auto' or 'simulation'.")
        if obstacle or sampling.engine == "simulation" or not self.design.count_terms():
            return
        with _falling_back(sampling):
            timeline = Timeline(
                self.design, self.fit, panel, panel.n_times, panel.n_times + n_steps
            )
            chain, joint = Chain(timeline, tol, cheap=not forced), Joint.at(panel.last_row())
            for time in range(timeline.start, timeline.stop):
                law, after = chain.step(time, joint)
                yield law, after
                if time + 1 < timeline.stop:
                    joint = after()


def _falling_back(sampling: Sampling) -> AbstractContextManager[None]:
    """Leave a chain that grows too large to simulation, unless the user insists on it."""
    return nullcontext() if sampling.engine == "exact" else suppress(TooManyStates)
