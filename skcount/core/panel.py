"""A panel as arrays, and what a forecaster needs of a fitted process."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skcount.core.arrays import Floats, Ints, Mask, window
from skcount.core.laws import Law
from skcount.core.state import Record

_OUTGROWN = 100  # how many times its site's largest count a mean must be to count as exploding
_VAST_MEAN = 1e9  # the mean that counts as exploding where there are no counts to compare with


class Graph(Record, tag="Graph"):
    """A neighbour structure in site order: `weights[s, j]` is the weight of source j on site s.

    No weights means every other site, equally, without storing the pairs. With `estimate_decay`,
    each entry is the length of the path from j to s, and the weights are a power law in it.
    """

    weights: sparse.csr_array | None
    estimate_decay: bool = False


class Panel(Record, tag="Panel"):
    """Counts (sites, times) and what is known in advance. NaN stands for unknown.

    A covariate has one row, or one for each site. It starts with the counts and may outlast them.
    A constant has one value for each site, good at any time.
    """

    counts: Floats
    covariates: dict[str, Floats]
    constants: dict[str, Floats]

    @property
    def n_sites(self) -> int:
        return self.counts.shape[0]

    @property
    def n_times(self) -> int:
        return self.counts.shape[1]

    def window(self, start: int, stop: int) -> "Panel":
        """Return the counts from `start` to `stop`, with the covariates from `start` on."""
        covariates = {name: values[:, start:] for name, values in self.covariates.items()}
        return Panel(self.counts[:, start:stop], covariates, self.constants)

    def peaks(self) -> Floats:
        """Return each site's largest count, or zero if none is known."""
        return np.fmax.reduce(self.counts, axis=1, initial=0)

    def outgrown_by(self, means: Floats) -> Mask:
        """Return the sites whose forecast means (sites, steps) are far past anything seen."""
        highest_mean = means.max(axis=1)
        if not self.n_times:
            return highest_mean > _VAST_MEAN
        if highest_mean.max() <= _OUTGROWN:  # No site can qualify, so the counts need no pass.
            return np.zeros(len(means), dtype=bool)
        # A quiet site may fairly catch up with its neighbours, so it must pass them all too.
        peaks = self.peaks()
        return highest_mean > np.maximum(_OUTGROWN * (peaks + 1), peaks.max())

    def last_row(self) -> Floats:
        """Return the latest counts, with zeros for any that are unknown."""
        return np.nan_to_num(window(self.counts, self.n_times - 1, self.n_times)[:, 0])

    def known(self, name: str, start: int, stop: int) -> Floats:
        """Return a covariate or a constant over a range of times, NaN where it is not given."""
        if name in self.constants:
            return np.broadcast_to(self.constants[name][:, None], (self.n_sites, stop - start))
        return window(self.covariates[name], start, stop)


class Sampling(NamedTuple):
    """How to forecast where no closed form exists."""

    n_paths: int
    seed: int
    engine: str = "auto"  # or "exact", or "simulation"


class Forecast(NamedTuple):
    """The laws of all sites at one time, and how they were found."""

    law: Law
    engine: str  # "closed form", "exact chain" or "simulation"


class Process(Record, ABC):
    """A model with its coefficients, ready to continue any panel of its sites."""

    @abstractmethod
    def forecast(self, panel: Panel, steps: Ints, sampling: Sampling) -> list[Forecast]:
        """Return the laws at the given numbers of steps, in rising order, past the last count."""

    @abstractmethod
    def sample(self, panel: Panel, n_steps: int, sampling: Sampling) -> Iterator[Floats]:
        """Yield joint draws (sites, paths) of each of the next steps in turn."""

    @abstractmethod
    def one_step(self, panel: Panel, times: Ints, sampling: Sampling) -> Law:
        """Return the laws at times inside the panel, each given the rows before it.

        Cells run over the sites within each time.
        """

    def joint_modes(self, panel: Panel, steps: Ints, sampling: Sampling) -> Floats:
        """Return the likeliest whole row (sites, steps) at each of the steps."""
        raise ValueError("This model has no joint mode. Use point='mode' for each site's own.")

    def inputs(self) -> dict[str, tuple[int, ...]]:
        """Return the covariates that a forecast reads, with the lags at which it reads them."""
        return {}

    def troubles(self) -> dict[str, Mask]:
        """Return the sites that each kind of trouble in the fit affects."""
        return {}

    def infinite_mean(self) -> Mask | None:
        """Return the sites whose mean is infinite from the third step on, if any can be."""
        return None
