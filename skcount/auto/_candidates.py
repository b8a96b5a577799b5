"""The models that the automatic forecaster compares."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skcount.core.arrays import ratio
from skcount.core.blocks import panel_blocks
from skcount.core.design import Design, Term, names
from skcount.core.design.sources import Activity
from skcount.core.dynamics import Autoregression
from skcount.core.families import Binomial, NegativeBinomial
from skcount.core.fitting import fit_model
from skcount.core.model import Model
from skcount.core.panel import Panel
from skcount.core.state import Record
from skcount.forecasting._autoregressive import features_of
from skcount.inputs.space.neighbors import Neighbors, read_graphs
from skcount.specs.design import read_design, read_season
from skcount.specs.models import additive_model, linear_model, read_settings

ADDITIVE, LOG_LINEAR, BINOMIAL = "endemic-epidemic", "log-linear", "binomial"

_PRIOR = 16.0  # the precision of seasonal and growth coefficients, which short panels need
_TOLERANCE = 1e-3  # in log-likelihood
_SHORT_PERIOD = 24  # up to this, the counts of one period earlier become a lag
_ALL_PAIRS = 300  # past this many sites, a power law stops at six steps
_QUICK = ((1, 4), (4, 16))  # pairs of half-lives, whose means an activity term compares
_ALL = (*_QUICK, (16, np.inf))
_DEFAULTS: dict[str, Any] = {
    "neighbor_lags": 1,
    "aggregate": "scaled",
    "memory": (4, 16, np.inf),
    "growth": True,
    "initial": "drop",
    "trend": None,
    "exog_lags": (0,),
    "pooling": "global",
    "alpha": 0.0,
    "fit_intercept": True,
    "family": "negative-binomial",
    "dispersion": "mean",
    "endemic_terms": ("season", "covariates"),
    "own_terms": ("season_1", "growth", "covariates"),
    "n_jobs": None,
}
_BY_SITE: dict[str, Any] = {"pooling": "partial", "dispersion": "site-and-mean"}


class Recipe(Record, tag="Recipe"):
    """How to fit one candidate."""

    name: str
    kind: str
    params: dict[str, Any]  # of the model and its fit, in the forecasters' vocabulary
    half_life: float | None  # of a row's weight, as a share of the panel's length

    def fit(self, design: Design, panel: Panel, start: Autoregression | None) -> Autoregression:
        """Fit a panel, from an earlier fit if there is one."""
        if isinstance(design.trials, int):
            design = replace(design, trials=_largest_count(panel))
        model, weight = self._model(design, panel), None
        if self.half_life is not None:
            weight = 0.5 ** (np.linspace(1, 0, panel.n_times)[None] / self.half_life)
            weight /= weight.mean()
        roles = [None, *(term.role for term in design.terms)]
        held = np.array([roles[p.row] in (names.SEASON, names.GROWTH) for p in model.parameters])
        settings = read_settings(self.params)._replace(
            prior=_PRIOR * held / panel.n_sites, inference=False, tol=_TOLERANCE
        )
        blocks = panel_blocks(design, panel, weight)
        return Autoregression(
            design, fit_model(model, blocks, settings, start.fit if start else None)
        )

    def _model(self, design: Design, panel: Panel) -> Model:
        features = features_of(design, panel)
        if self.kind == ADDITIVE:
            return additive_model(self.params, features, design.known_means(panel))
        family = Binomial() if self.kind == BINOMIAL else NegativeBinomial()
        return linear_model(self.params | {"n_trials": design.trials}, family, features)


def candidates(
    given: Mapping[str, Any], panel: Panel, sites: pd.Index
) -> list[tuple[Recipe, Design]]:
    """Return the candidates, the one that can always be fitted last."""
    n_times, season = panel.n_times, _season(given["season"], panel.n_times)
    near, far = _structures(given["neighbors"], sites)
    lags = tuple(range(1, min(max(n_times // 8, 1), 4) + 1))
    periods = {round(p) for p in season if p <= min(_SHORT_PERIOD, n_times / 4)}
    seasonal = tuple(sorted({*lags, *periods}))
    shared = _DEFAULTS | {"lags": lags, "neighbors": near, "season": season}

    def make(
        kind: str, style: str, activity: Any = (), half_life: float | None = None, **changes: Any
    ) -> tuple[Recipe, Design]:
        transform = "log1p" if kind == LOG_LINEAR else "identity"
        params: dict[str, Any] = shared | {"lag_transform": transform} | changes
        rates = [name for name in params["own_terms"] if name != "season_1" or any(season.values())]
        structures = params["neighbors"] or {}
        params |= {"own_terms": rates, "neighbor_terms": rates, "neighbors": [*structures.values()]}
        sizes = {"n_trials" if kind == BINOMIAL else "exposure"}
        design = read_design(params | {name: given[name] for name in sizes}, sites, panel)
        if kind == BINOMIAL and design.trials is None:
            design = replace(design, trials=_largest_count(panel))
        params["neighbors"] = ", ".join(structures)
        design = _with_activity(replace(design, capped=True), activity, panel.n_sites)
        return Recipe(f"{kind}, {style}", kind, params, half_life), design

    def binomials() -> list[tuple[Recipe, Design]]:
        return [
            make(BINOMIAL, "common", lags=seasonal, lag_transform="log1p", aggregate="mean"),
            make(BINOMIAL, "by site", lags=lags[:2], memory=8, aggregate="mean", pooling="partial"),
        ]

    plain: dict[str, Any] = {
        "lags": 0,
        "neighbors": None,
        "memory": None,
        "growth": False,
        "pooling": "partial",
    }
    if given["n_trials"] is not None:
        return [*binomials(), make(BINOMIAL, "season only", **plain)]
    steady: dict[str, Any] = {"aggregate": "mean", "neighbor_lags": len(lags[:2])}
    found = [
        make(ADDITIVE, "changing rates", _ALL, neighbors=far),
        make(ADDITIVE, "by site", _QUICK[:1], neighbors=far, lags=seasonal, memory=8, **_BY_SITE),
        make(ADDITIVE, "recent", _QUICK, 0.3, neighbors=far, own_terms=["growth"], **steady),
    ]
    # Among mostly zeros, slopes on log(1 + x) come out steep, and overshoot in an outbreak.
    if (panel.counts > 0).sum() > (panel.counts == 0).sum():
        found += [
            make(LOG_LINEAR, "common", _QUICK, lags=seasonal, **steady),
            make(LOG_LINEAR, "by site, recent", (), 0.5, neighbor_lags=len(lags[:2]), **_BY_SITE),
        ]
    if given["exposure"] is None and _looks_bounded(panel):
        found += binomials()
    return [*found, make(LOG_LINEAR, "season only", **plain, dispersion="common")]


def _season(season: Any, n_times: int) -> dict[float, int]:
    """A period alone gets as many harmonics as the panel can bear."""
    found = read_season(season)
    if isinstance(season, Mapping):
        return found
    return {
        p: min(int(p // 2), 1 if n_times < 1.5 * p else 3 if p <= _SHORT_PERIOD else 2)
        for p in found
    }


def _structures(neighbors: Any, sites: pd.Index) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the given structures and the whole panel, by name; then the same with a power law."""
    near = []
    for graph in read_graphs(neighbors, sites):
        if graph.weights is not None and graph.weights.nnz:
            weights = graph.weights.power(-2.0) if graph.estimate_decay else graph.weights
            near.append(Neighbors.from_matrix(weights))
    given = {f"given {k}" if len(near) > 1 else "given": one for k, one in enumerate(near, start=1)}
    reach = None if len(sites) <= _ALL_PAIRS else 6
    far = {"power law": near[0].power_law(2, reach)} if near else {}
    everyone = {"all": "all"} if len(sites) > 1 else {}
    return given | everyone, given | far | everyone


def _with_activity(design: Design, pairs: Any, n_sites: int) -> Design:
    sources, terms = list(design.sources), list(design.terms)
    for recent, older in pairs:
        for scope in ("site", "panel")[:n_sites]:
            terms.append(Term(f"{scope}_activity_{recent}", names.GROWTH, len(sources), 1))
            sources.append(Activity(False, recent, older, scope == "panel"))
    return replace(design, sources=tuple(sources), terms=tuple(terms))


def _largest_count(panel: Panel) -> int:
    return int(np.ceil(panel.peaks().max(initial=1)))


def _looks_bounded(panel: Panel) -> bool:
    """Return whether counts change less from step to step than Poisson ones would."""
    change, size = np.diff(panel.counts) ** 2, panel.counts[:, 1:] + panel.counts[:, :-1]
    return bool(ratio(np.nansum(change), np.nansum(size), 1) < 0.9)
