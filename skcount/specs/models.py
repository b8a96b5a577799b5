"""From an estimator's parameters to a model, and to the way of fitting it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from skcount.core.arrays import Floats
from skcount.core.design import names
from skcount.core.families import Family, LogLeastSquares, NegativeBinomial, Poisson
from skcount.core.fitting import Settings
from skcount.core.model import Model
from skcount.core.predictors import Additive, Linear
from skcount.core.predictors.additive import Input, Part
from skcount.inputs.messages import name_some
from skcount.inputs.parameters import (
    check_choice,
    check_flag,
    check_n_jobs,
    check_number,
    read_seed,
)

_DISPERSIONS = ["auto", "common", "site", "mean", "site-and-mean"]
CENTRED = (names.COVARIATE, names.TREND)  # so that a rate is the one at their average
_GROUPS = {
    "season": names.SEASON,
    "trend": names.TREND,
    "covariates": names.COVARIATE,
    "growth": names.GROWTH,
}


class Features(NamedTuple):
    """What a model needs to know of the design's columns."""

    names: Sequence[str]
    roles: Sequence[str]
    n_sites: int


def read_settings(params: Mapping[str, Any]) -> Settings:
    """Return how to estimate."""
    pooling = check_choice("pooling", params["pooling"], ["partial", "site", "global"])
    dispersion = check_choice("dispersion", params.get("dispersion", "auto"), _DISPERSIONS)
    method = check_choice("method", params.get("method", "ml"), ["ml", "least-squares"])
    n_restarts = check_number("n_restarts", params.get("n_restarts", 0), low=0, whole=True)
    return Settings(
        pooling=pooling,
        spread_by_site=pooling == "site" if dispersion == "auto" else "site" in dispersion,
        alpha=check_number("alpha", params["alpha"], low=0),
        likelihood=LogLeastSquares() if method == "least-squares" else None,
        n_restarts=n_restarts,
        seed=read_seed(params.get("random_state", 0)),
        n_jobs=check_n_jobs(params["n_jobs"]),
    )


def linear_model(params: Mapping[str, Any], family: Family, features: Features) -> Model:
    """Return a conditional autoregression: a linear predictor on the family's link scale."""
    intercept = check_flag("fit_intercept", params["fit_intercept"])
    if family.bounded and params["n_trials"] is None:
        raise ValueError("Give n_trials: one number, one for each site, or a column of X.")
    if not (intercept or features.names):
        raise ValueError("The model has no terms. Set fit_intercept=True, or add a lag.")
    if names.RING in features.roles:
        raise ValueError(
            "Only the endemic-epidemic models estimate a decay. Give one, as in power_law(2)."
        )
    predictor = Linear(tuple(features.names), tuple(features.roles), intercept)
    return Model(family, predictor, _follows_mean(params, family))


def additive_model(params: Mapping[str, Any], features: Features, means: Floats) -> Model:
    """Return an endemic-epidemic model. `means` are those of the columns."""
    options: dict[str, Family] = {"poisson": Poisson(), "negative-binomial": NegativeBinomial()}
    family = options[check_choice("family", params["family"], options)]
    effects = params["pooling"] == "partial" and features.n_sites > 1
    parts = [Part("endemic", {"intercept": 0} | _modifiers(params, "endemic", features))]
    for name, inputs in _inputs(features).items():
        modifiers = ({"effect": 0} if effects else {}) | _modifiers(params, name, features)
        if inputs:
            parts.append(Part(name, modifiers, tuple(inputs)))
    centres = np.where([role in CENTRED for role in features.roles], means, 0)
    predictor = Additive(tuple(parts), np.append(0.0, centres))
    return Model(family, predictor, _follows_mean(params, family))


def _follows_mean(params: Mapping[str, Any], family: Family) -> bool:
    dispersion = check_choice("dispersion", params.get("dispersion", "auto"), _DISPERSIONS)
    return family.spread is not None and "mean" in dispersion


def _modifiers(params: Mapping[str, Any], part: str, features: Features) -> dict[str, int]:
    """Return the columns that `<part>_terms` selects, with their rows in a block."""
    wanted = params[f"{part}_terms"]
    wanted = [] if wanted is None else [wanted] if isinstance(wanted, str) else wanted
    if not (isinstance(wanted, list | tuple) and all(isinstance(item, str) for item in wanted)):
        raise ValueError(f"{part}_terms must be a list of names; got {wanted!r}.")
    pairs = enumerate(zip(features.names, features.roles, strict=True), start=1)
    usable = {name: (row, role) for row, (name, role) in pairs if role in _GROUPS.values()}
    chosen = set()
    for item in wanted:
        if item in _GROUPS and (item not in usable or usable[item][1] == _GROUPS[item]):
            chosen |= {name for name, (_, role) in usable.items() if role == _GROUPS[item]}
        elif found := {name for name in usable if _selects(item, name, usable[name][1])}:
            chosen |= found
        else:
            raise ValueError(
                f"{part}_terms names {item!r}, which is no term. Choose among "
                f"{name_some([*_GROUPS, *usable], 12)}."
            )
    return {name: row for name, (row, _) in usable.items() if name in chosen}


def _selects(item: str, name: str, role: str) -> bool:
    """A covariate stands for all its lags, and "season_1" for both waves of that harmonic."""
    short = names.bare(name)
    return item in (name, short) or short.startswith(item + ("_" if role == "season" else "_lag"))


def _inputs(features: Features) -> dict[str, list[Input]]:
    """Return what the rates of the own and neighbour parts multiply."""
    found: dict[str, list[Input]] = {"own": [], "neighbor": []}
    rings: dict[tuple[str, str], dict[str, list[tuple[int, int]]]] = {}
    for row, (name, role) in enumerate(zip(features.names, features.roles, strict=True), start=1):
        if role in (names.RING, names.RING_SIZE):
            structure, term, length = names.read_ring(name)
            rings.setdefault((structure, term), {}).setdefault(role, []).append((length, row))
        elif role in names.COUNT_ROLES:
            raw = name.replace(names.LOG_PREFIX, "") if names.is_logged(name) else name
            found["own" if role == names.OWN else "neighbor"].append(Input(raw, (row,)))
    for (structure, term), columns in rings.items():
        lengths, rows = zip(*sorted(columns[names.RING]), strict=True)
        size_rows = tuple(row for _, row in sorted(columns.get(names.RING_SIZE, [])))
        found["neighbor"].append(Input(term, rows, f"{structure}_decay", lengths, size_rows))
    return found
