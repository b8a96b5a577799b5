"""Comparing the candidates on the last rows of the training data."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skcount.auto._candidates import BINOMIAL, Recipe
from skcount.core import scores
from skcount.core.arrays import Floats
from skcount.core.design import Design
from skcount.core.dynamics import Autoregression, Ensemble
from skcount.core.fitting import NoRows
from skcount.core.laws import Stacked
from skcount.core.panel import Panel
from skcount.core.parallel import stream_tasks
from skcount.core.stacking import stacking_weights

_LEAST_ROWS = 8  # to hold any out
_LARGE_PANEL = 200_000  # cells
_WORST_RATIO = 1.3  # to the best RPS; a candidate past it could spoil the mean forecast
_LEAST_WEIGHT = 0.04


class Selection(Ensemble, tag="Selection"):
    """The chosen members, with every candidate's recipe, terms, held-out scores and weight."""

    members: tuple[Autoregression, ...]
    recipes: tuple[Recipe, ...]
    n_terms: tuple[int, ...]
    figures: Floats  # (candidates, 3): log score, RPS, weight


class _Trial(NamedTuple):
    process: Autoregression  # the last fit
    log_probabilities: Floats
    sd: Floats
    rps: float


def select(found: list[tuple[Recipe, Design]], panel: Panel, n_jobs: int | None) -> Selection:
    """Weigh the candidates by their one-step forecasts, and refit those that count."""
    trials = list(stream_tasks(_try, panel, found, n_jobs))
    figures, tried = np.full((len(found), 3), np.nan), [t for t in trials if t is not None]
    able = np.array([trial is not None for trial in trials])
    figures[:, 2] = np.arange(len(found)) == len(found) - 1
    if tried:
        figures[able, :2] = [(-trial.log_probabilities.mean(), trial.rps) for trial in tried]
        figures[:, 2] = 0
        figures[able, 2] = _weigh(tried, np.sqrt(panel.n_sites))
    chosen = np.flatnonzero(figures[:, 2])
    tasks = [(*found[k], trial.process if (trial := trials[k]) else None) for k in chosen]
    members = stream_tasks(_fit, panel, tasks, n_jobs)
    recipes, n_terms = zip(*((recipe, len(design.terms)) for recipe, design in found), strict=True)
    return Selection(tuple(members), figures[chosen, 2], recipes, n_terms, figures)


def refit(old: Selection, panel: Panel, n_jobs: int | None) -> tuple[Autoregression, ...]:
    """Fit the chosen members again, each from where it stands."""
    recipes = [old.recipes[k] for k in np.flatnonzero(old.figures[:, 2])]
    tasks = [(r, m.design, m) for r, m in zip(recipes, old.members, strict=True)]
    return tuple(stream_tasks(_fit, panel, tasks, n_jobs))


def _fit(panel: Panel, task: tuple[Recipe, Design, Autoregression | None]) -> Autoregression:
    recipe, design, start = task
    process = recipe.fit(design, panel, start)
    return process if recipe.kind == BINOMIAL else process.with_shared_shock(panel)


def _cuts(panel: Panel) -> list[int]:
    """Return the rows at which held-out blocks begin, and then the end."""
    if panel.n_times < _LEAST_ROWS:
        return []
    shares = (0.75, 1) if panel.counts.size > _LARGE_PANEL else (0.6, 0.8, 1)
    return [round(share * panel.n_times) for share in shares]


def _try(panel: Panel, candidate: tuple[Recipe, Design]) -> _Trial | None:
    """Forecast each held-out block from a fit to the rows before it, if there is enough to fit."""
    (recipe, design), cuts, process, laws = candidate, _cuts(panel), None, []
    y = np.rint(panel.counts[:, cuts[0] if cuts else panel.n_times :].T.ravel())
    cells = np.flatnonzero(~np.isnan(y))
    try:
        for start, stop in pairwise(cuts):
            process = recipe.fit(design, panel.window(0, start), process)
            laws.append(process.conditional(panel.window(0, stop), np.arange(start, stop)))
    except NoRows:
        return None
    if process is None or not cells.size:
        return None
    law, y = Stacked(laws), y[cells]
    rps = float(scores.ranked_probability_score(law, y, cells).mean())
    return _Trial(process, np.maximum(law.log_pmf(y, cells), -700), np.sqrt(law.var()[cells]), rps)


def _weigh(trials: list[_Trial], cells_per_observation: float) -> Floats:
    rps = np.array([trial.rps for trial in trials])
    kept = rps <= _WORST_RATIO * rps.min() + 1e-9
    # A bound that was guessed from the data may be passed: some model must allow for that.
    safe = np.array([not isinstance(trial.process.design.trials, int) for trial in trials])
    kept[np.where(safe, rps, np.inf).argmin()] = True
    # Half of a cell's say grows with its spread, as its share of the RPS does.
    sd = np.median([trial.sd for trial in trials], axis=0) + 1e-9
    logs = np.array([trial.log_probabilities for trial in trials])
    weights = np.zeros(len(trials))
    weights[kept] = stacking_weights(
        logs[kept], 1 + sd / sd.mean(), len(sd) / cells_per_observation
    )
    anchor = (weights * safe).argmax()
    weights[anchor] = max(weights[anchor], _LEAST_WEIGHT)
    weights[weights < _LEAST_WEIGHT] = 0
    return weights / weights.sum()
