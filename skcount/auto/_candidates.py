"""The models that the automatic forecaster compares."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pandas as pd

from skcount.core.arrays import ratio
from skcount.core.blocks import panel_blocks
from skcount.core.design import Design, Term, names
from skcount.core.design.sources import Activity
from skcount.core.dynamics import Autoregression
from skcount.core.families import Binomial, NegativeBinomial
from skcount.core.fitting import fit_model
from skcount.core.panel import Panel
from skcount.core.state import Record
from skcount.inputs.parameters import check_n_jobs
from skcount.inputs.space.neighbors import Neighbors, read_graphs
from skcount.specs.design import DesignSpec
from skcount.specs.fitting import FitSpec
from skcount.specs.models import AdditiveSpec, Features, LinearSpec, ModelSpec
from skcount.specs.sizes import SizeSpec
from skcount.specs.terms import build_design

ADDITIVE, LOG_LINEAR, BINOMIAL = "endemic-epidemic", "log-linear", "binomial"

_PRIOR = 16.0  # the precision of seasonal and growth coefficients, which short panels need
_TOLERANCE = 1e-3  # in log-likelihood
_SHORT_PERIOD = 24  # up to this, the counts of one period earlier become a lag
_ALL_PAIRS = 300  # past this many sites, a power law stops at six steps
_QUICK = ((1, 4), (4, 16))  # pairs of half-lives, whose means an activity term compares
_ALL = (*_QUICK, (16, np.inf))

_Structures = dict[str, Neighbors | str]  # by the name that the summary shows


@dataclass(frozen=True)
class SearchSpec:
    """What the user has said of the design, and how the search runs."""

    design: DesignSpec
    choose_harmonics: bool
    n_jobs: int | None

    @classmethod
    def of(cls, forecaster: object) -> "SearchSpec":
        """Check a forecaster's parameters."""
        has_harmonics = isinstance(getattr(forecaster, "season", None), Mapping)
        n_jobs = check_n_jobs(getattr(forecaster, "n_jobs", None))
        return cls(DesignSpec.of(forecaster), not has_harmonics, n_jobs)


class Recipe(Record, tag="Recipe"):
    """How to fit one candidate."""

    name: str
    kind: str
    params: dict[str, object]  # what the summary shows; in format 1, all the model's parameters
    half_life: float | None  # of a row's weight, as a share of the panel's length
    model: ModelSpec | None = None

    def fit(self, design: Design, panel: Panel, start: Autoregression | None) -> Autoregression:
        """Fit a panel, from an earlier fit if there is one."""
        if isinstance(design.trials, int):
            design = replace(design, trials=_largest_count(panel))
        spec = self.model or self._model_from_params(design)
        model, weight = spec.build(Features.of(design, panel)), None
        if self.half_life is not None:
            weight = 0.5 ** (np.linspace(1, 0, panel.n_times)[None] / self.half_life)
            weight /= weight.mean()
        roles = [None, *(term.role for term in design.terms)]
        held = np.array([roles[p.row] in (names.SEASON, names.GROWTH) for p in model.parameters])
        settings = (
            FitSpec()
            .settings(spec)
            ._replace(prior=_PRIOR * held / panel.n_sites, inference=False, tol=_TOLERANCE)
        )
        blocks = panel_blocks(design, panel, weight)
        return Autoregression(
            design, fit_model(model, blocks, settings, start.fit if start else None)
        )

    def _model_from_params(self, design: Design) -> ModelSpec:
        """Read the model of a recipe that was saved in format 1."""
        params = SimpleNamespace(**self.params, n_trials=design.trials)
        if self.kind == ADDITIVE:
            return AdditiveSpec.of(params)
        return LinearSpec.of(params, Binomial() if self.kind == BINOMIAL else NegativeBinomial())


def candidates(spec: SearchSpec, panel: Panel, sites: pd.Index) -> list[tuple[Recipe, Design]]:
    """Return the candidates, the one that can always be fitted last."""
    n_times, sizes, season = panel.n_times, spec.design.sizes, _season(spec, panel.n_times)
    near, far = _structures(spec.design, sites)
    lags = tuple(range(1, min(max(n_times // 8, 1), 4) + 1))
    periods = {round(p) for p in season if p <= min(_SHORT_PERIOD, n_times / 4)}
    seasonal_lags = tuple(sorted({*lags, *periods}))

    def make(
        style: str,
        model: ModelSpec,
        terms: DesignSpec,
        structures: _Structures,
        activity: tuple[tuple[float, float], ...] = (),
        half_life: float | None = None,
    ) -> tuple[Recipe, Design]:
        bounded = model.family.bounded
        kind = ADDITIVE if isinstance(model, AdditiveSpec) else BINOMIAL if bounded else LOG_LINEAR
        size = SizeSpec(n_trials=sizes.n_trials) if bounded else SizeSpec(exposure=sizes.exposure)
        terms = replace(terms, neighbors=tuple(structures.values()), sizes=size)
        design = build_design(terms, sites, panel.covariates)
        if bounded and design.trials is None:
            design = replace(design, trials=_largest_count(panel))
        design = _with_activity(replace(design, capped=True), activity, panel.n_sites)
        shown: dict[str, object] = {
            "pooling": model.pooling,
            "lags": terms.lags,
            "neighbors": ", ".join(structures),
        }
        return Recipe(f"{kind}, {style}", kind, shown, half_life, model), design

    logged = DesignSpec(
        lags=lags, aggregate="scaled", memory=(4, 16, np.inf), growth=True, season=season
    )
    raw = replace(logged, lag_transform="identity")
    season_only = DesignSpec(lags=(), season=season)

    def binomials() -> list[tuple[Recipe, Design]]:
        common = replace(logged, lags=seasonal_lags, aggregate="mean")
        by_site = replace(raw, lags=lags[:2], memory=(8,), aggregate="mean")
        return [
            make("common", LinearSpec(Binomial(), "global"), common, near),
            make("by site", LinearSpec(Binomial(), "partial"), by_site, near),
        ]

    if sizes.n_trials is not None:
        return [*binomials(), make("season only", LinearSpec(Binomial()), season_only, {})]

    rates = ("season_1",) * any(season.values()) + ("growth", "covariates")
    additive = AdditiveSpec(
        NegativeBinomial(), "global", "mean", ("season", "covariates"), rates, rates
    )
    by_site = replace(additive, pooling="partial", dispersion="site-and-mean")
    recent = replace(additive, own_terms=("growth",), neighbor_terms=("growth",))
    steady = replace(raw, aggregate="mean", neighbor_lags=lags[:2])
    chosen = [
        make("changing rates", additive, raw, far, _ALL),
        make("by site", by_site, replace(raw, lags=seasonal_lags, memory=(8,)), far, _QUICK[:1]),
        make("recent", recent, steady, far, _QUICK, half_life=0.3),
    ]
    # Among mostly zeros, slopes on log(1 + x) come out steep, and overshoot in an outbreak.
    if (panel.counts > 0).sum() > (panel.counts == 0).sum():
        common = LinearSpec(NegativeBinomial(), "global", "mean")
        own = replace(common, pooling="partial", dispersion="site-and-mean")
        deeper = replace(logged, neighbor_lags=lags[:2])
        seasonal = replace(deeper, lags=seasonal_lags, aggregate="mean")
        chosen += [
            make("common", common, seasonal, near, _QUICK),
            make("by site, recent", own, deeper, near, half_life=0.5),
        ]
    if sizes.exposure is None and _looks_bounded(panel):
        chosen += binomials()
    simplest = LinearSpec(NegativeBinomial(), "partial", "common")
    return [*chosen, make("season only", simplest, season_only, {})]


def _season(spec: SearchSpec, n_times: int) -> Mapping[float, int]:
    """A period alone gets as many harmonics as the panel can bear."""
    if not spec.choose_harmonics:
        return spec.design.season
    return {
        p: min(int(p // 2), 1 if n_times < 1.5 * p else 3 if p <= _SHORT_PERIOD else 2)
        for p in spec.design.season
    }


def _structures(design: DesignSpec, sites: pd.Index) -> tuple[_Structures, _Structures]:
    """Return the given structures and the whole panel, by name; then the same with a power law."""
    near = []
    for graph in read_graphs(design.neighbors, sites):
        if graph.weights is not None and graph.weights.nnz:
            weights = graph.weights.power(-2.0) if graph.estimate_decay else graph.weights
            near.append(Neighbors.from_matrix(weights))
    given: _Structures = {
        f"given {k}" if len(near) > 1 else "given": one for k, one in enumerate(near, start=1)
    }
    longest_path = None if len(sites) <= _ALL_PAIRS else 6
    far: _Structures = {"power law": near[0].power_law(2, longest_path)} if near else {}
    everyone: _Structures = {"all": "all"} if len(sites) > 1 else {}
    return given | everyone, given | far | everyone


def _with_activity(design: Design, pairs: tuple[tuple[float, float], ...], n_sites: int) -> Design:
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
