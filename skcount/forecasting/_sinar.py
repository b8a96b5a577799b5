"""The spatial integer-valued autoregression as an sktime forecaster."""

from dataclasses import dataclass
from typing import Any

from skcount.core.arrays import Ints
from skcount.core.inference import Estimates
from skcount.core.panel import Panel, Process
from skcount.core.thinning.fit import fit_likelihood
from skcount.core.thinning.process import ThinningProcess, main_run, run_cells
from skcount.forecasting._base import BaseCountForecaster, Training
from skcount.forecasting._fitted import Fitted
from skcount.inputs.parameters import check_choice
from skcount.inputs.space.grids import refuse_fractional
from skcount.inputs.tables.panels import Layout
from skcount.lattice._base import ThinningMixin, check_enough, is_dispersed, term_names, warn_about
from skcount.lattice._offsets import parent_names, read_offsets
from skcount.specs.forecast import MARGINAL_POINTS
from skcount.specs.sizes import SizeSpec


@dataclass(frozen=True, eq=False)
class ThinningSpec:
    """The parents of a count, and whether its innovation has a dispersion."""

    offsets: Ints
    dispersed: bool


@dataclass(kw_only=True, repr=False, eq=False)
class SINARForecaster(ThinningMixin, BaseCountForecaster[ThinningSpec]):
    """Forecast a lattice whose rows are times and whose columns are sites in a line.

    With α∘x a binomial draw with x trials, and z the covariates at the same time::

        x[t, s] = α₁∘x[t-1, s] + α₂∘x[t, s-1] + α₃∘x[t-1, s-1] + ε,   E ε = λ exp(β · (z - mean z))

    The sites are in the order of the columns; those of a long table are sorted. The first column
    has no site to its left, so it gets a fit of its own with the parents that it has: by default
    an INAR(1) model. So does any other column that lacks a parent. If such a column has too few
    counts, it takes the common fit, with its absent parents unknown.

    Parents that lie in the future, those of the same time included, are integrated out by
    simulation. Each forecast is a mixture of exact conditional laws, weighted to the exact mean.

    Parameters
    ----------
    offsets : str, int or list, default "top-left"
        The parents, as in `SINAR`: a pair (k, l) is k steps earlier and l columns to the left.
        `[(1, 0), (2, 0)]` gives an INAR(2) model that all sites share.
    family : {"poisson", "negative-binomial"}, default "poisson"
        The law of ε.
    point : {"mean", "median", "mode"}, default "mean"
        What `predict` returns.
    n_paths : int, default 1000
        The number of simulated paths behind a forecast.
    random_state : int or Generator, optional
        The seed of those paths.

    Attributes
    ----------
    alpha_, lambda_, innovation_variance_, dispersion_, coef_, loglik_
        As in `SINAR`, for the columns that have every parent. `summary()` describes the same fit.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcount import SINAR, SINARForecaster
    >>> grid = SINAR.from_parameters([0.4, 0.3, 0.1], 1.0).sample((200, 6), random_state=0)
    >>> model = SINARForecaster(random_state=0).fit(pd.DataFrame(grid))
    >>> model.predict_interval([1, 2, 3]).shape
    (3, 12)
    """

    offsets: Any = "top-left"
    family: str = "poisson"

    def _read_spec(self) -> ThinningSpec:
        offsets, dispersed = read_offsets(self.offsets), is_dispersed(self.family)
        check_choice("point", self.point, MARGINAL_POINTS)
        if (offsets[:, 0] < 0).any():
            raise ValueError(
                f"offsets={self.offsets!r} has a parent in a later row, but rows are times here. "
                "Use 'top-left', 'top-right', or pairs (k, l) with k of 0 or more."
            )
        return ThinningSpec(offsets, dispersed)

    def _fit_process(self, spec: ThinningSpec, training: Training) -> Process:
        panel, offsets, dispersed = training.panel, spec.offsets, spec.dispersed
        names = list(panel.covariates)
        terms = term_names(parent_names(offsets), names, dispersed)
        runs = list(run_cells(panel, offsets, names))
        cells, times = runs[main := main_run(panel.n_sites, offsets)]
        if not len(cells.y):
            check_enough(cells, dispersed, "The panel", "Give more rows, or fewer offsets.")
        fit = fit_likelihood(cells, dispersed, times)
        warn_about(fit)
        # A run of sites at the edge has fewer parents, and its own fit if it has the counts.
        models = [
            fit.model
            if k == main or len(edge.y) < len(terms)
            else fit_likelihood(edge, dispersed).model
            for k, (edge, _) in enumerate(runs)
        ]
        return ThinningProcess(offsets, models, names, fit)

    def _check_panel(self, panel: Panel, layout: Layout, sizes: SizeSpec) -> None:
        refuse_fractional(panel.counts, "y", layout.describe)

    def _keep(self, fitted: Fitted) -> None:
        super()._keep(fitted)
        process = fitted.process
        assert isinstance(process, ThinningProcess)
        parents, dispersed = parent_names(process.offsets), is_dispersed(self.family)
        self._keep_fit(process.fit, term_names(parents, process.covariates, dispersed))
        self.offsets_ = process.offsets.copy()

    def _estimates(self) -> Estimates:
        self.check_is_fitted()
        return self._inference

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return small instances for sktime's checks."""
        shared = {"n_paths": 20, "random_state": 0}
        return [shared, {**shared, "family": "negative-binomial", "offsets": ["above"]}]
