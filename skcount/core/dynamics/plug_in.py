"""How well a forecast does when its parameters are estimated: the plug-in forecast.

The papers sum over every possible history, which has no closed form. Here histories are drawn and
fitted. Given each one, the true law of the future is exact, so only the fit adds noise.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skcount.core.arrays import Floats, Ints
from skcount.core.dynamics.chain import Chain, Joint
from skcount.core.panel import Panel, Process, Sampling


class Study(NamedTuple):
    """Panels that continue `panel` for `n_rows` under a true process, to be fitted by `refit`."""

    truth: Process
    chain: Chain  # the true one, up to the time that is forecast
    panel: Panel
    n_rows: int
    refit: Callable[[Panel], Process]
    sampling: Sampling  # of each fitted model's forecast

    def error_probabilities(self, n_panels: int, seed: int) -> Floats:
        """Return, for each panel, the true chance that its fitted joint mode is wrong."""
        wrong = np.ones(n_panels)
        for k, (fitted, past, future) in enumerate(self._replicate(n_panels, seed)):
            mode = fitted.joint_modes(past, self._steps, self.sampling)[:, 0]
            if (mode < future.shape).all():
                wrong[k] -= future.probabilities.reshape(future.shape)[tuple(mode.astype(int))]
        return wrong

    def risks(self, n_panels: int, seed: int) -> Floats:
        """Return the true mean square error (panels, sites) of each panel's fitted mean."""
        risks = []
        for fitted, past, future in self._replicate(n_panels, seed):
            forecast = fitted.forecast(past, self._steps, self.sampling)[0].law.mean()
            mean, covariance = future.moments()
            risks.append(np.diag(covariance) + (forecast - mean) ** 2)
        return np.array(risks)

    @property
    def _steps(self) -> Ints:
        return np.array([self.chain.line.stop - self.panel.n_times - self.n_rows])

    def _replicate(self, n_panels: int, seed: int) -> Iterator[tuple[Process, Panel, Joint]]:
        """Yield each fit, its panel, and the true law of the row that it forecasts."""
        draws = self.truth.sample(self.panel, self.n_rows, Sampling(n_panels, seed))
        paths = np.stack(list(draws), axis=2)
        # Panels that end in the same row share their future, so they are taken together.
        rows, kinds = np.unique(paths[:, :, -1].T, axis=0, return_inverse=True)
        for kind, row in enumerate(rows):
            future = Joint.at(row)
            for time in range(self.panel.n_times + self.n_rows, self.chain.line.stop):
                future = self.chain.advance(time, future)
            for path in np.flatnonzero(kinds.ravel() == kind):
                past = replace(self.panel, counts=np.hstack([self.panel.counts, paths[:, path]]))
                yield self.refit(past), past, future
