"""Simulated continuations of a panel."""

from collections import deque
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skcount.core.arrays import Floats, Ints, chunks
from skcount.core.design import Design
from skcount.core.design.sources import CountSource
from skcount.core.dynamics.timeline import Timeline
from skcount.core.families import Conditionals, NegativeBinomial
from skcount.core.fitting import Fit
from skcount.core.laws import Law, Mixture, Stacked
from skcount.core.panel import Forecast, Panel, Sampling

_LOOK_BACK = 12  # rows over which holes are simulated; older ones take the last known value
_BATCH = 2**18
# Two primes that scramble the times into weights. Other values would change every seeded sample.
_HASH_MULTIPLIER, _HASH_MODULUS = 7919, 1009


class Step(NamedTuple):
    """The conditional laws (sites, paths or 1) at one time, and the counts drawn from them."""

    laws: Conditionals
    counts: Floats | None


class Paths:
    """Steps past a panel's last row. A term holds one value until a draw makes it random."""

    def __init__(
        self, design: Design, fit: Fit, panel: Panel, n_steps: int, sampling: Sampling
    ) -> None:
        self.panel, self.n_paths, self.seed = panel, sampling.n_paths, sampling.seed
        self.time = _first_random_row(panel.counts, design.depth)
        self.timeline = Timeline(design, fit, panel, self.time, panel.n_times + n_steps)
        self.state = design.state(panel.counts, self.time - 1, self.time)
        recent = design.series(panel, self.time - design.depth, self.time, True, CountSource)
        self.past = {}
        for number in self.timeline.lagged:
            depth = max(term.lag for term in design.terms if term.source == number)
            self.past[number] = deque(recent[number].T[:, :, None], maxlen=depth)
        while self.time < panel.n_times:
            self.step()

    def step(self, draw: bool = True) -> Step:
        """Return the next time's laws and move on. Without `draw`, this is the last step."""
        timeline = self.timeline
        if timeline.design.simultaneous:
            counts = np.zeros((len(timeline.sites), self.n_paths))
            laws = Conditionals.empty(timeline.family, counts.shape)
            for sites in timeline.generations:
                laws[sites] = timeline.conditionals(self.time, self.past, sites, counts)
                self._draw(laws, sites, counts)
        else:
            laws = timeline.conditionals(self.time, self.past, timeline.sites)
            if not draw:
                return Step(laws, None)
            counts = np.empty((len(timeline.sites), self.n_paths))
            self._draw(laws, timeline.sites, counts)
        self.time += 1
        if self.time < timeline.stop:
            fed_back = np.minimum(counts, self._ceiling) if timeline.design.capped else counts
            self.state = self.state.after(fed_back)
            for number, source in timeline.lagged.items():
                self.past[number].append(source.of(self.state))
        return Step(laws, counts)

    def law(self, step: Step) -> Forecast:
        """Return each site's law at a step: its conditional laws, mixed over the paths."""
        laws = step.laws
        n_sites, n_distinct = laws.shape
        # Where nothing random has entered, all paths have one law. A single path has one law
        # anyway, which is exact only at the first step.
        if n_distinct == 1 and (self.n_paths > 1 or self.time <= self.panel.n_times + 1):
            return Forecast(Mixture.of(laws), "closed form")
        # Merging costs less accuracy than the finite number of paths does.
        width = 2 / self.n_paths ** (1 / 3)
        parts: list[Law] = [
            Mixture.merged(laws[part], width) for part in chunks(n_sites, _BATCH // n_distinct)
        ]
        return Forecast(parts[0] if len(parts) == 1 else Stacked(parts), "simulation")

    def _draw(self, laws: Conditionals, sites: Ints, counts: Floats) -> None:
        """Write draws for some sites into `counts`. A count that is known stays as it is."""
        if self.time < self.panel.n_times:
            seen = self.panel.counts[sites, self.time]
            counts[sites] = seen[:, None]
            sites = sites[np.isnan(seen)]
        sites = sites[np.argsort(self._drawing_rank[sites])]
        shock = self.timeline.fit.shock
        normal = self._rng.normal(size=self.n_paths if shock else 0)
        for part in chunks(len(sites), _BATCH // self.n_paths):
            some = sites[part]
            given = laws[some]
            if shock:
                eta, log_dispersion = given.arguments
                shocked = NegativeBinomial.given_shock(eta, log_dispersion, shock, normal)
                given = Conditionals.of(laws.family, *shocked)
            counts[some] = given.broadcast_to((len(some), self.n_paths)).sample(self._rng)

    @cached_property
    def _ceiling(self) -> Floats:
        """Past this, a model would be extrapolating its own feedback."""
        return 2 * self.panel.peaks()[:, None] + 10

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    @cached_property
    def _drawing_rank(self) -> Ints:
        """Each site's place in the order of drawing.

        The order follows the data, so that a seed gives a site the same draws however the columns
        are arranged. Sites are sorted by a hash of their counts, then by their first coefficients.
        """
        weights = np.arange(self.panel.n_times) * _HASH_MULTIPLIER % _HASH_MODULUS + 1.0
        count_hash = np.nan_to_num(self.panel.counts, nan=-1) @ weights
        tie_breakers = np.round(self.timeline.fit.theta.T[:2], 5)
        return np.argsort(np.lexsort([*tie_breakers, count_hash]))


def _first_random_row(counts: Floats, depth: int) -> int:
    """Return the latest time whose lags are all known, within the look-back."""
    n_times = counts.shape[1]
    earliest, time = max(n_times - _LOOK_BACK, 0), n_times
    while time > earliest:
        start = max(time - depth, 0)
        holes = np.flatnonzero(np.isnan(counts[:, start:time]).any(axis=0))
        if not holes.size:
            break
        time = max(start + int(holes[0]), earliest)
    return time
