"""From a panel to the cases that members learn from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from skcount.core.arrays import Floats, Ints, chunks, known_mean, ratio
from skcount.core.direct.cases import Budget, Cases, fold_of, sample_cases
from skcount.core.direct.effects import with_effects
from skcount.core.direct.features import describe
from skcount.core.direct.history import SITE_BATCH, History, comparable_counts
from skcount.core.direct.linear import fit_smoothing
from skcount.core.direct.local_time import on_local_clock
from skcount.core.direct.members import Lessons, Query, Targets
from skcount.core.direct.reader import Reader, Signal
from skcount.core.direct.spread import rough_dispersions
from skcount.core.panel import Panel
from skcount.core.smoothing.cycles import last_is_slow
from skcount.core.smoothing.odd_counts import odd_threshold, surprises

_N_CASES = 50_000
_WINDOW_CELLS = 12_000_000  # rows times windows: the work of the features
_VAST_PANEL = 2_000_000  # cells, from which a larger sample is a small part of the work
_PILOT_CASES = 15_000
_FIRST_DISPERSION = 0.2


def make_reader(
    panel: Panel,
    periods: Sequence[float],
    neighbors: Sequence[sparse.csr_array] = (),
    exposure: str | None = None,
    signals: Sequence[Signal] = (),
    static: dict[str, Floats] | None = None,
) -> Reader:
    """Measure the panel's sites. A cycle that has not been seen once is left out."""
    periods = tuple(sorted(period for period in periods if period < panel.n_times))
    totals, n_known, exposures = np.empty((3, panel.n_sites))
    given = None if exposure is None else panel.known(exposure, 0, panel.n_times)
    for part in chunks(panel.n_sites, SITE_BATCH):
        counts = panel.counts[part]
        own = np.ones(1) if given is None else given if len(given) == 1 else given[part]
        known = ~np.isnan(counts) & (own > 0)
        totals[part], n_known[part] = np.where(known, counts, 0).sum(axis=1), known.sum(axis=1)
        exposures[part] = np.where(known, own, 0).sum(axis=1)
    empty, usual = n_known == 0, ratio(exposures, n_known, 1)
    if given is not None and empty.any():
        stated = np.broadcast_to(np.fmax.reduce(given, axis=1, initial=0), empty.shape)
        usual = np.where(empty & (stated > 0), stated, usual)
    # A site with no count is taken to have the rate of the typical one.
    rates = ratio(totals, exposures)
    rates[empty] = np.median(rates[~empty]) if not empty.all() else 1
    reader = Reader(
        periods,
        last_is_slow(periods, panel.n_times),
        rates * usual + 0.05,
        empty,
        np.inf,
        tuple(neighbors),
        exposure,
        None if exposure is None else usual,
        exposure in panel.covariates,
        tuple(signals),
        static or {},
    )
    recent = comparable_counts(reader, panel, max(panel.n_times - 1000, 0), panel.n_times)
    reader = replace(reader, odd_threshold=odd_threshold(surprises(recent)))
    # Totals of sites leave spikes out. Were one part of its site's size, the total would seem to
    # lose more of its exposure than of its counts, and so to rise.
    spikes = History(reader, panel, panel.n_times, panel.n_times).spike_totals()
    return replace(reader, sizes=np.maximum(reader.sizes - ratio(spikes, n_known), 0.05))


def measure_signal(name: str, values: Floats) -> Signal:
    """Return a covariate that is standardised by its values in the training rows."""
    mean = known_mean(values)
    sd = np.sqrt(known_mean((values - mean) ** 2))
    # An indicator keeps its unit, or a rare one would be cut off as an outlier. What never varied
    # has taught nothing, and an infinite scale makes it zero.
    is_indicator = np.isin(values[~np.isnan(values)], (0, 1)).all()
    scale = np.inf if sd <= 1e-12 * abs(mean) else 1.0 if is_indicator else float(sd)
    return Signal(name, mean, scale)


def make_lessons(
    reader: Reader, panel: Panel, steps: Ints, span: int, n_jobs: int | None
) -> Lessons:
    """Sample cases at some steps, and a few more up to three times the usual `span`."""
    panel = on_local_clock(panel, reader.periods)
    n_times = panel.n_times
    # A step can be learnt only if the panel has a good many origins that far back.
    furthest = max(n_times // 2, 1)
    steps = np.unique(np.minimum(steps, furthest))
    longest = max(int(steps[-1]), min(max(3 * int(steps[-1]), 2 * span), n_times // 3))
    # Origins start once there is something to smooth: a cycle, if the panel can spare one.
    settled = max([60, *(int(period) for period in reader.periods if period < 200)])
    first_origin = min(max(n_times // 4, 3), settled)
    budget = _budget(reader, panel, len(steps))
    cases, weights = sample_cases(panel.counts, steps, longest, first_origin, budget)
    first, last = cases.origins.min(initial=n_times), n_times
    if any(signal.known_ahead for signal in reader.signals):
        some = (
            np.flatnonzero(cases.origins % 3 == 0) if len(weights) > _PILOT_CASES else slice(None)
        )
        history = History(reader, panel, first, last)
        pilot = _lessons(history, cases.select(some), weights[some], steps, longest, n_jobs)
        reader = with_effects(reader, pilot)
    return _lessons(History(reader, panel, first, last), cases, weights, steps, longest, n_jobs)


def _budget(reader: Reader, panel: Panel, n_steps: int) -> Budget:
    length = min(reader.window, max(panel.n_times, 1))
    n_windows = int(np.clip(_WINDOW_CELLS / length, 2000, max(14_000, _N_CASES / n_steps / 2)))
    more = 4 if panel.counts.size > _VAST_PANEL else 1
    return Budget(more * n_windows, more * _N_CASES)


def _lessons(
    history: History, cases: Cases, weights: Floats, steps: Ints, longest: int, n_jobs: int | None
) -> Lessons:
    """Describe the cases, and weigh them by the dispersions that a quick smoother leaves."""
    query = Query(history, cases, describe(history, cases, n_jobs))
    counts = history.counts[cases.sites, cases.times - history.start]
    usable = np.flatnonzero(~np.isnan(counts) & (query.description.ceiling > 0))
    query, counts, weights = query.select(usable), counts[usable], weights[usable]
    cases, n_times, horizon = query.cases, history.stop, int(steps[-1])
    evidence = max(len(np.unique(cases.sites * n_times + cases.times)), 1)
    weights = weights / (weights.mean() if len(weights) else 1)
    targets = Targets(counts, weights, np.full(len(counts), _FIRST_DISPERSION))
    lessons = Lessons(
        query, targets, fold_of(cases.times, n_times, horizon), steps, longest, evidence
    )
    if not len(counts):
        return lessons
    some = slice(_PILOT_CASES)
    means = fit_smoothing(lessons, query.select(some), targets.select(some)).means(query)
    dispersions = rough_dispersions(query, means, counts.astype(float), evidence)
    # The likelihood weighs errors by their precision, but users feel them in counts. The fourth
    # root of the variance goes halfway, and keeps a few large sites from deciding everything.
    weights = weights * (means + dispersions * means**2 + 0.05) ** 0.25
    weights = np.minimum(weights, np.quantile(weights, 0.99))
    parts = counts, weights / weights.mean(), dispersions
    return replace(lessons, targets=Targets(*(part.astype(np.float32) for part in parts)))
