"""Trying the candidates on past origins, and keeping those that help."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from skcount.auto._candidates import Candidates, SearchSpec, structure_names
from skcount.auto._choice import Choice, Entry
from skcount.auto._recipes import BINOMIAL, Candidate, Recipe
from skcount.boosting.members import BoostingLearner
from skcount.core import scores
from skcount.core.arrays import Floats, ratio
from skcount.core.design import Design
from skcount.core.direct.linear import ADAPTIVE, SMOOTHING
from skcount.core.direct.members import Learner, Lessons
from skcount.core.direct.process import DirectProcess, mixture
from skcount.core.direct.training import Trial, calibrate, cross_fit, weigh
from skcount.core.dynamics import Autoregression
from skcount.core.families import Binomial
from skcount.core.laws import Law, Mixture
from skcount.core.panel import Panel, Process
from skcount.core.parallel import stream_tasks
from skcount.core.stacking import stacking_weights
from skcount.forecasting._base import Training
from skcount.forecasting._direct import lessons_of, progress_bar
from skcount.specs.direct import tuned_steps

_LEAST_ROWS = 8  # to hold any out
_SCORED, _MIXED = 1500, 10_000  # the cases behind the summary's scores, and a mixture's weights
_LEAST_WEIGHT = 0.04


def search(spec: SearchSpec, training: Training) -> Choice:
    """Fit every candidate fold by fold, and weigh them by their held-out forecasts."""
    panel, layout, n_jobs = training.panel, training.layout, spec.direct.n_jobs
    periods = spec.direct.find_periods(panel, layout.calendar)
    steps, builder = (
        tuned_steps(training.steps, periods),
        Candidates(spec, panel, layout.sites, periods),
    )
    if panel.n_times < _LEAST_ROWS:
        return _only(builder.simplest(), panel, steps)
    if has_trials := spec.direct.sizes.n_trials is not None:
        # A binomial law around a plug-in mean is the model's own law at the first step alone.
        training = training._replace(steps=np.array([1]))
        candidates = [*builder.binomials(), builder.simplest()]
    else:
        candidates = builder.worth_trying() + (
            builder.binomials() if builder.looks_bounded() else []
        )
    learners: list[Learner] = [*candidates] if has_trials else [BoostingLearner(), *candidates]
    with progress_bar(spec.direct, training, len(learners)) as bar:
        lessons = lessons_of(spec.direct, training, periods)
        bar.update()
        if not len(lessons.folds):
            return _only(builder.simplest(), panel, steps)
        trials = cross_fit(learners, lessons, n_jobs, bar.update)
        choice = _choose({one.recipe.name: one for one in candidates}, trials, lessons, n_jobs)
        bar.update()
    return (
        _only(builder.simplest(), panel, steps) if choice is None else replace(choice, steps=steps)
    )


def refit(old: Choice, spec: SearchSpec, training: Training) -> Choice:
    """Fit the chosen candidates to all the rows again, and keep their weights."""
    pairs = zip(old.recipes, old.members, strict=True)
    tasks = [
        (recipe, one.design, one)
        for recipe, one in pairs
        if recipe and isinstance(one, Autoregression)
    ]
    members: list[Process] = [*stream_tasks(_fit_whole, training.panel, tasks, spec.direct.n_jobs)]
    if old.direct is not None:
        members.insert(0, _refit_direct(old.direct, spec, training._replace(steps=old.steps)))
    return replace(old, members=tuple(members))


def _refit_direct(old: DirectProcess, spec: SearchSpec, training: Training) -> DirectProcess:
    panel, layout = training.panel, training.layout
    periods = spec.direct.find_periods(panel, layout.calendar)
    learners: list[Learner] = [BoostingLearner()]
    if any(name.startswith(("endemic", "log-linear")) for name in old.members):
        builder = Candidates(spec, panel, layout.sites, periods)
        every = [*builder.unbounded(log_linear=True), builder.simplest()]
        learners += [one for one in every if one.recipe.name in old.members]
    lessons = lessons_of(spec.direct, training, periods)
    trials = cross_fit(learners, lessons, spec.direct.n_jobs)
    if not trials.keys() >= old.members.keys():
        return calibrate(*weigh(trials, lessons), lessons)[0]
    return calibrate({name: trials[name] for name in old.members}, old.weights, lessons)[0]


def _choose(
    candidates: dict[str, Candidate], trials: dict[str, Trial], lessons: Lessons, n_jobs: int | None
) -> Choice | None:
    """Average the means of the unbounded candidates, then mix in any binomial laws that help."""
    bounded = [name for name in trials if name.startswith(BINOMIAL)]
    unbounded = {name: trial for name, trial in trials.items() if name not in bounded}
    laws: dict[str, Callable[[int], Law]] = {
        name: _binomial_law(candidates[name].design, trials[name].held_out, lessons)
        for name in bounded
    }
    options: list[tuple[Candidate | DirectProcess, Callable[[int], Law]]] = [
        (candidates[name], laws[name]) for name in bounded
    ]
    if unbounded:
        direct, means = calibrate(*weigh(unbounded, lessons), lessons)
        options.insert(0, (direct, _spread_law(direct, means, lessons)))
        laws |= {
            name: _spread_law(direct, one.held_out, lessons) for name, one in unbounded.items()
        }
    if not options:
        return None
    weights = _mixing_weights([law for _, law in options], lessons, first_is_safe=bool(unbounded))
    chosen = [option for (option, _), weight in zip(options, weights, strict=True) if weight]
    tasks = [(one.recipe, one.design, None) for one in chosen if isinstance(one, Candidate)]
    members: list[Process] = [one for one in chosen if isinstance(one, DirectProcess)]
    members += stream_tasks(_fit_whole, lessons.query.history.panel, tasks, n_jobs)
    recipes = tuple(one.recipe if isinstance(one, Candidate) else None for one in chosen)
    entries = [
        _scored(_entry(name, candidates, trials, lessons), laws.get(name), lessons)
        for name in dict.fromkeys([*trials, *candidates])
    ]
    return Choice(tuple(members), weights[weights > 0], recipes, tuple(entries), lessons.steps)


def _spread_law(process: DirectProcess, means: Floats, lessons: Lessons) -> Callable[[int], Law]:
    """Return a maker of the laws of the first n cases."""
    return lambda n: mixture(process.spread.components(lessons.query.select(slice(n)), means[:n]))


def _binomial_law(design: Design, means: Floats, lessons: Lessons) -> Callable[[int], Law]:
    panel, cases = lessons.query.history.panel, lessons.query.cases
    trials = np.broadcast_to(
        design.sizes(panel, 0, panel.n_times, fill=True)[1], panel.counts.shape
    )
    trials = trials[cases.sites, cases.times]
    log_odds = Binomial().link(np.clip(ratio(means, trials), 1e-9, 1 - 1e-9))
    return lambda n: Mixture.exact(Binomial(), log_odds[:n], trials[:n])


def _mixing_weights(
    laws: Sequence[Callable[[int], Law]], lessons: Lessons, first_is_safe: bool
) -> Floats:
    if len(laws) == 1:
        return np.ones(1)
    counts = np.rint(lessons.targets.counts[:_MIXED])
    logs = np.array([np.maximum(law(_MIXED).log_pmf(counts), -700) for law in laws])
    # Sites move together, so the counts of one time say less than their number.
    evidence = lessons.evidence / np.sqrt(lessons.query.history.panel.n_sites)
    weights = stacking_weights(logs, lessons.targets.weights[:_MIXED], evidence)
    # A bound that was guessed from the data may be passed: some model must allow for that.
    weights[0] = max(weights[0], _LEAST_WEIGHT * first_is_safe)
    weights[weights < _LEAST_WEIGHT] = 0
    return weights / weights.sum()


def _entry(
    name: str, candidates: dict[str, Candidate], trials: dict[str, Trial], lessons: Lessons
) -> Entry:
    if name in candidates:
        return _entry_of(candidates[name])
    history = lessons.query.history
    others = structure_names(len(history.reader.neighbors)) + ["all"] * (history.panel.n_sites > 1)
    neighbors = "" if name in (ADAPTIVE, SMOOTHING) else ", ".join(others)
    return Entry(name, "global", (), neighbors, trials[name].member.n_terms)


def _entry_of(candidate: Candidate) -> Entry:
    n_terms = len(candidate.design.terms)
    return Entry(candidate.recipe.name, n_terms=n_terms, **candidate.recipe.params)  # type: ignore[arg-type]


def _scored(entry: Entry, make_law: Callable[[int], Law] | None, lessons: Lessons) -> Entry:
    if make_law is None:
        return entry
    law, counts = make_law(_SCORED), np.rint(lessons.targets.counts[:_SCORED]).astype(float)
    cells = np.flatnonzero(np.isin(lessons.query.cases.steps[:_SCORED], lessons.steps))
    if not cells.size:
        return entry
    log_score = -np.maximum(law.log_pmf(counts[cells], cells), -700).mean()
    rps = scores.ranked_probability_score(law, counts[cells], cells).mean()
    return replace(entry, log_score=float(log_score), rps=float(rps))


def _only(candidate: Candidate, panel: Panel, steps: Floats) -> Choice:
    member = _fit_whole(panel, (candidate.recipe, candidate.design, None))
    return Choice((member,), np.ones(1), (candidate.recipe,), (_entry_of(candidate),), steps)


def _fit_whole(panel: Panel, task: tuple[Recipe, Design, Autoregression | None]) -> Autoregression:
    recipe, design, start = task
    process = recipe.fit(design, panel, start)
    return process if recipe.kind == BINOMIAL else process.with_shared_shock(panel)
