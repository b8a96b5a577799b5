"""The exact Markov chain, with labels."""

from contextlib import suppress
from functools import reduce
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcount.core.arrays import Floats, Ints
from skcount.core.dynamics import Autoregression
from skcount.core.dynamics.chain import Chain, Joint, TooManyStates, scatter
from skcount.core.dynamics.information import stationary_law
from skcount.core.dynamics.timeline import Timeline
from skcount.core.panel import Panel
from skcount.inputs.labels import read_by_site
from skcount.inputs.messages import warn
from skcount.inputs.parameters import check_number
from skcount.inputs.tables.covariates import require_future
from skcount.inputs.tables.panels import Layout

_MOST_STEPS = 100_000
_SIZING_STEPS = 12  # how far ahead the tolerance is met when the states are chosen


class JointMode(NamedTuple):
    """The likeliest row, its probability, and the chance that it is wrong."""

    state: pd.Series
    probability: float
    error_probability: float


class MarkovChain:
    """The chain of a whole panel, as `markov_chain()` returns it.

    A state is one count for each site. `steps` counts from the chain's start, and `None` stands
    for the stationary law. Probabilities are never rescaled: `mass_lost` is what the cut omits.

    Examples
    --------
    >>> from skcount import BinomialCARForecaster
    >>> from skcount.datasets import load_rain
    >>> model = BinomialCARForecaster(n_trials=7, neighbors="all").fit(load_rain().counts)
    >>> chain = model.markov_chain()
    >>> chain.n_states, chain.covariance(2).shape
    (512, (3, 3))
    """

    def __init__(
        self, process: Autoregression, panel: Panel, layout: Layout, tol: float, max_count: object
    ) -> None:
        if obstacle := process.chain_obstacle(panel):
            raise ValueError(f"{obstacle} Use sample, or forecast by simulation, instead.")
        self._process, self._panel, self._layout = process, panel, layout
        self._tol, self._sizes = check_number("tol", tol, 1e-13, 0.1), None
        self._start = Joint.at(panel.last_row())
        self._sizes = self._choose_sizes() if max_count is None else self._read_sizes(max_count)
        self._chain(1).check_space(self._sizes)
        supports = [np.arange(float(size)) for size in self._sizes]
        self._space = Joint(supports, np.broadcast_to(0.0, self.n_states))
        self._latest = 0, self._start
        self._limits: dict[int | None, Joint] = {}

    def __repr__(self) -> str:
        return f"MarkovChain({self._panel.n_sites} sites, {self.n_states} states)"

    @property
    def n_states(self) -> int:
        """The number of states."""
        return prod(np.asarray(self._sizes).tolist())

    @property
    def states(self) -> pd.MultiIndex:
        """The states in the order of every law and matrix; the last site changes fastest."""
        counts = [range(len(support)) for support in self._space.supports]
        return pd.MultiIndex.from_product(counts, names=list(self._layout.sites))

    def law(self, steps: int | None = 1) -> pd.Series:
        """Return the probability of each state."""
        return self._by_states(self._joint(steps))

    def initial_law(self) -> pd.Series:
        """Return the law of the first time in the data, after a history of zeros."""
        empty = self._panel.window(0, 0)
        joint = self._chain(1, empty).advance(0, Joint.at(empty.last_row()))
        self._check_loss(joint, 1)
        return self._by_states(joint)

    def stationary_law(self, at: int | None = None) -> pd.Series:
        """Return the stationary law. `at` holds a season, trend or covariate at that step."""
        return self._by_states(self._stationary(at))

    def mass_lost(self, steps: int = 1) -> float:
        """Return the probability of having left the states, which is zero for bounded counts."""
        return max(1 - float(self._ahead(steps).probabilities.sum()), 0.0)

    def marginals(self, steps: int | None = 1) -> pd.DataFrame:
        """Return the law of each site, with a row for each count."""
        joint = self._joint(steps)
        table, axes = joint.probabilities.reshape(joint.shape), list(range(len(joint.shape)))
        laws = np.zeros((max(joint.shape), len(axes)))
        for site in axes:
            laws[: joint.shape[site], site] = np.einsum(table, axes, [site])
        return pd.DataFrame(laws, pd.RangeIndex(len(laws), name="count"), self._layout.sites)

    def mean(self, steps: int | None = 1) -> pd.Series:
        """Return each site's mean: the forecast of least mean square risk."""
        return pd.Series(self._joint(steps).moments()[0], self._layout.sites, name="mean")

    def covariance(self, steps: int | None = 1) -> pd.DataFrame:
        """Return the covariance matrix of the sites."""
        return self._by_sites(self._joint(steps).moments()[1])

    def joint_mode(self, steps: int | None = 1) -> JointMode:
        """Return the forecast that is least likely to be wrong, with that chance."""
        row, probability = self._joint(steps).mode()
        return JointMode(
            pd.Series(row.astype(int), self._layout.sites), probability, 1 - probability
        )

    def conditional_risk(self, steps: int = 1) -> pd.DataFrame:
        """Return E[(x - mean)(x - mean)'] given the start. Its trace is the mean square risk."""
        return self.covariance(steps)

    def overall_risk(self, steps: int = 1, origin: int | None = None) -> pd.DataFrame:
        """Return the risk matrix of the mean forecast, averaged over the row it starts from.

        That row has the chain's law at step `origin`, or by default the stationary law.
        """
        steps, before = _read_steps("steps", steps), self._joint(origin, "origin")
        after = before if origin is None else self._ahead(origin + steps)
        chain, means = self._chain(1 if origin is None else origin + steps), self._space.states()
        # Taking expectations backwards, a step at a time, gives the mean forecast from every state.
        for step in reversed(range(steps)):
            time = self._panel.n_times + (0 if origin is None else origin + step)
            means = chain.expect(time, means, self._space)
        # By the law of total variance, the risk is the covariance of the later row less that of
        # its forecast.
        mean, total = after.moments()
        return self._by_sites(total - scatter(means, mean, before.probabilities))

    def overall_error_probability(self, steps: int = 1, origin: int | None = None) -> float:
        """Return the chance that the joint mode is wrong, averaged over the row it starts from.

        `origin` is as in `overall_risk`. This needs the transition matrix.
        """
        before = self._joint(origin, "origin")
        matrix = self._power(steps) if origin is None else self.transition_matrix(steps, origin)
        return float(1 - before.probabilities @ matrix.max(axis=1))

    def transition_matrix(self, steps: int = 1, origin: int = 0) -> Floats:
        """Return P(state j at step `origin + steps` | state i at step `origin`) as [i, j]."""
        origin = check_number("origin", origin, 0, _MOST_STEPS, whole=True)
        chain = self._chain(origin + _read_steps("steps", steps))
        if not self._varies(chain.line.stop):
            return self._power(steps)
        times = range(self._panel.n_times + origin, chain.line.stop)
        return reduce(np.matmul, (chain.matrix(time, self._space) for time in times))

    def _power(self, steps: int) -> Floats:
        steps = _read_steps("steps", steps)
        return np.linalg.matrix_power(
            self._chain(1).matrix(self._panel.n_times, self._space), steps
        )

    def _chain(self, steps: int, panel: Panel | None = None) -> Chain:
        process, panel = self._process, panel or self._panel
        require_future(panel, self._layout, process.inputs(), panel.n_times + steps)
        line = Timeline(process.design, process.fit, panel, panel.n_times, panel.n_times + steps)
        sizes = self._sizes
        if line.trials is not None and sizes is not None and (line.trials >= sizes[:, None]).any():
            raise ValueError(
                f"n_trials reaches {line.trials.max():g}, past the chain's states. Give "
                "markov_chain a max_count that covers it at every site."
            )
        return Chain(line, self._tol, sizes)

    def _varies(self, stop: int) -> bool:
        """Return whether the step changes at any time up to `stop`, the past included."""
        return Timeline(self._process.design, self._process.fit, self._panel, 0, stop).varies()

    def _joint(self, steps: int | None, name: str = "steps") -> Joint:
        if steps is None:
            return self._stationary(None)
        joint = self._ahead(_read_steps(name, steps))
        self._check_loss(joint, steps)
        return joint

    def _ahead(self, steps: int) -> Joint:
        chain = self._chain(_read_steps("steps", steps))
        # Steps are usually asked for in order, so the chain goes on from the last one reached.
        done, joint = self._latest if self._latest[0] <= steps else (0, self._start)
        for step in range(done, steps):
            joint = chain.advance(self._panel.n_times + step, joint)
        self._latest = steps, joint
        return joint

    def _stationary(self, at: int | None) -> Joint:
        chain = self._chain(self._known_steps() if at is None else _read_steps("at", at))
        if at is None and self._varies(chain.line.stop):
            raise ValueError(
                "The chain changes with time, through a season, a trend or a covariate, so it has "
                "no stationary law. Use stationary_law(at=step) to hold them still, or give a step."
            )
        if at not in self._limits:
            self._limits = {at: stationary_law(chain, chain.line.stop - 1, self._start)}
        if not chain.line.family.bounded:
            after = chain.advance(chain.line.stop - 1, self._limits[at])
            if after.probabilities.sum() < 0.5:
                raise ValueError(
                    "Most of the probability leaves the states at each step, so they hold no "
                    "stationary law. The model explodes, or max_count is far too low."
                )
            self._check_loss(after, 1)
        return self._limits[at]

    def _check_loss(self, joint: Joint, steps: int) -> None:
        if (lost := 1 - joint.probabilities.sum()) > max(10 * steps * self._tol, 1e-9):
            warn(
                f"Cutting the counts loses a probability of {lost:.2g}, so these figures are too "
                "low. Raise max_count, or use simulation if the model explodes."
            )

    def _known_steps(self) -> int:
        """Return how many steps ahead every covariate is given."""
        start, ends = self._panel.n_times, [_SIZING_STEPS]
        for name, lags in self._process.inputs().items():
            if name in self._panel.covariates:
                given = ~np.isnan(self._panel.covariates[name][:, start:]).any(axis=0)
                ends.append(int(given.cumprod().sum()) + min(lags))
        return max(min(ends[1:] or ends), 1)

    def _choose_sizes(self) -> Ints:
        """Cover the start, and each early step to the tolerance while the limit allows."""
        chain = self._chain(self._known_steps())
        if chain.sizes is not None:
            return np.maximum(chain.sizes, self._panel.last_row().astype(int) + 1)
        joint = chain.advance(chain.line.start, self._start)
        sizes = np.maximum(joint.shape, self._panel.last_row().astype(int) + 1)
        with suppress(TooManyStates):
            for time in range(chain.line.start + 1, chain.line.stop)[: _SIZING_STEPS - 1]:
                joint = chain.advance(time, joint)
                chain.check_space(wider := np.maximum(sizes, joint.shape))
                sizes = wider
        return sizes

    def _read_sizes(self, max_count: object) -> Ints:
        tops = read_by_site(max_count, self._layout.sites, "max_count")
        if not ((tops >= 1) & (tops % 1 == 0) & (tops < 1e15)).all():
            raise ValueError(f"max_count must be a whole number, 1 or more; got {max_count!r}.")
        return tops.astype(int) + 1

    def _by_states(self, joint: Joint) -> pd.Series:
        return pd.Series(joint.probabilities, self.states, name="probability", copy=True)

    def _by_sites(self, matrix: Floats) -> pd.DataFrame:
        return pd.DataFrame(matrix, self._layout.sites, self._layout.sites)


def _read_steps(name: str, steps: object) -> int:
    return check_number(name, steps, 1, _MOST_STEPS, whole=True)
