"""The forecaster that chooses its own models."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from skcount.auto._candidates import SearchSpec, candidates
from skcount.auto._search import Selection, refit, select
from skcount.core.panel import Process
from skcount.forecasting._base import BaseCountForecaster, Training
from skcount.inputs.parameters import check_choice
from skcount.specs.forecast import MARGINAL_POINTS
from skcount.specs.glossary import documented


@documented
@dataclass(repr=False, eq=False)
class AutoCountForecaster(BaseCountForecaster[SearchSpec]):
    """A weighted average of count models, chosen from the training data alone.

    ::

        P(x[s, t] = k) = Σ_m weight[m] P_m(x[s, t] = k)

    The candidates are endemic-epidemic, log-linear and binomial models that differ in their lags,
    neighbour structures, pooling and weight on old rows. Each forecasts the last rows one step
    ahead from a fit to those before. The weights are those that score best there, and the models
    that keep any are refitted to all the rows. A period alone as `season` lets the search choose
    the harmonics. `update` refits the chosen models and keeps the weights.

    Along simulated paths, sites share a shock whose size is learnt from their residuals, and a
    count feeds back as at most twice its site's largest so far, plus 10.

    {parameters}

    Examples
    --------
    >>> from skcount import AutoCountForecaster
    >>> from skcount.datasets import load_measles
    >>> model = AutoCountForecaster(season=52.18).fit(load_measles(n_sites=5).counts[-260:])
    >>> model.predict([1, 2, 3, 4]).shape
    (4, 5)
    >>> round(float(model.summary()["weight"].sum()), 6)
    1.0
    """

    neighbors: Any = None
    season: Any = None
    exposure: Any = None
    n_trials: Any = None
    n_jobs: int | None = None

    def summary(self) -> pd.DataFrame:
        """Return what was compared and chosen, with the heaviest model first.

        `log_score` and `rps` are on the held-out rows, and NaN if there were too few to fit the
        candidate. A panel of under eight rows gets the simplest one.
        """
        self.check_is_fitted()
        found = self._process
        assert isinstance(found, Selection)
        table = pd.DataFrame(
            {
                "pooling": [recipe.params["pooling"] for recipe in found.recipes],
                "lags": [recipe.params["lags"] or () for recipe in found.recipes],
                "neighbors": [recipe.params["neighbors"] for recipe in found.recipes],
                "n_terms": found.n_terms,
            },
            pd.Index([recipe.name for recipe in found.recipes], name="model"),
        )
        table[["log_score", "rps", "weight"]] = found.figures
        return table.sort_values(["weight", "rps"], ascending=[False, True])

    @property
    def weights_(self) -> pd.Series:
        """The weight of each chosen model."""
        weights = self.summary()["weight"]
        return weights[weights > 0]

    def _read_spec(self) -> SearchSpec:
        check_choice("point", self.point, MARGINAL_POINTS)
        if self.exposure is not None and self.n_trials is not None:
            raise ValueError("Give exposure or n_trials, not both: the trials are the exposure.")
        return SearchSpec.of(self)

    def _fit_process(self, spec: SearchSpec, training: Training) -> Process:
        panel, previous = training.panel, training.previous
        if isinstance(previous, Selection):
            return replace(previous, members=refit(previous, panel, spec.n_jobs))
        return select(candidates(spec, panel, training.layout.sites), panel, spec.n_jobs)

    def _get_fitted_params(self) -> dict[str, Any]:
        return {"weights": self.weights_}

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return small instances for sktime's checks."""
        shared = {"n_paths": 20, "random_state": 0}
        return [shared, {**shared, "n_trials": 10**5}]
