"""The chance that a site has broken with its past, and the law of its counts if it has.

Members learn from what a panel has done before. Where sites have always been steady, they take the
first rows of an outbreak for noise. So a site whose last counts have left their level gets one more
law, around those counts. Its weight starts from a prior, and follows what came of like departures
in the training rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from skcount.core.arrays import Floats, Ints
from skcount.core.direct.cases import lateness
from skcount.core.direct.members import LEAST_MEAN, Query
from skcount.core.direct.spread import Components
from skcount.core.families import NegativeBinomial
from skcount.core.smoothing.departures import LEAST_FACTOR
from skcount.core.state import Record

# A fall and a rise (rows), after one odd count and after runs of one, two, and more departures.
_PRIOR_CHANCES = np.array([[0.2, 0.03, 0.4, 0.7], [0.2, 0.1, 0.7, 0.9]])
_PRIOR_ORIGINS = 3.0  # the evidence that those chances are worth
_DISTANCES = np.log(LEAST_FACTOR) * np.array([2, 3])  # between near, far and very far departures
_KINDS = (*_PRIOR_CHANCES.shape, len(_DISTANCES) + 1)
_DAMPING = 0.7  # the share of a rise that is left after each step
_DISPERSION = 0.03  # at the first step, of a level that is not rising
_SPIKE_SHARE = 0.8  # of an odd high count, at which nearly all of the new law stays under it


class Breaks(Record, tag="Breaks"):
    """The chance of a break after each kind of departure."""

    chances: Floats  # (2, kinds): at the first step, and at the horizon
    horizon: int

    def added_to(self, laws: Components, query: Query) -> Components:
        """Return the laws with one more, whose weight is zero where nothing has departed."""
        found = _Departed.of(query)
        log_means, log_dispersions, chances = np.zeros((3, len(query.cases.steps)))
        log_means[found.rows], log_dispersions[found.rows] = found.log_means, found.log_dispersions
        chances[found.rows] = (found.ends(self.horizon) * self.chances[:, found.kinds]).sum(axis=0)
        return Components(
            np.vstack([laws.log_means, log_means]),
            np.vstack([laws.log_dispersions, log_dispersions]),
            np.vstack([laws.weights * (1 - chances), chances]),
        )


def fit_breaks(query: Query, counts: Floats, laws: Components, horizon: int) -> Breaks:
    """Find the chances under which held-out counts are likeliest, by the EM algorithm."""
    found, family, n_kinds = _Departed.of(query), NegativeBinomial(), int(np.prod(_KINDS))
    counts, laws = counts[found.rows], Components(*(part[:, found.rows] for part in laws))
    each = family.log_pmf(counts, laws.log_means, laws.log_dispersions)
    gain = family.log_pmf(counts, found.log_means, found.log_dispersions)
    odds = np.exp(np.clip(gain - logsumexp(each + np.log(laws.weights), axis=0), -30, 30))
    # Sites depart together, so all the cases of a kind at one origin count as one.
    groups = np.unique(query.cases.origins[found.rows] * n_kinds + found.kinds, return_inverse=True)
    ends = found.ends(horizon)
    weights = ends / np.bincount(groups[1])[groups[1]]

    def by_kind(values: Floats) -> Floats:
        return np.array([np.bincount(found.kinds, row, n_kinds) for row in values])

    prior = np.broadcast_to(_PRIOR_CHANCES[..., None], _KINDS).ravel()
    chances, evidence = np.tile(prior, (2, 1)), by_kind(weights) + _PRIOR_ORIGINS
    for _ in range(30):
        chance = (ends * chances[:, found.kinds]).sum(axis=0)
        broke = chance * odds / (chance * odds + 1 - chance)
        chances = (by_kind(weights * broke) + _PRIOR_ORIGINS * prior) / evidence
    return Breaks(chances, horizon)


class _Departed(NamedTuple):
    """The cases whose last counts have departed, and their laws if that lasts."""

    rows: Ints
    steps: Ints
    kinds: Ints
    log_means: Floats
    log_dispersions: Floats

    @classmethod
    def of(cls, query: Query) -> "_Departed":
        history, cases, description = query
        # Windows show an odd count as unknown, so it is looked up here.
        is_odd, after_odd = (history.is_odd(cases.sites, cases.origins - lag) for lag in (1, 2))
        has_run = description.departures[0] > 0
        rows = np.flatnonzero((is_odd | has_run) & (description.ceiling > 0))
        cases, is_odd, base = cases.select(rows), is_odd[rows], query.features["base"][rows]
        run, distance, level, growth = description.departures[:, rows].astype(float)
        usual = description.anchor[rows]
        last = np.where(is_odd, history.panel.counts[cases.sites, cases.origins - 1], 0)
        distance = np.where(is_odd, np.log(last + 0.5) - np.log(np.exp(base) + 0.5), distance)
        run = np.where(is_odd, 0, np.minimum(run + after_odd[rows], 3)).astype(int)
        growth = np.where(is_odd, 0, growth)
        rise = growth * _DAMPING * (1 - _DAMPING**cases.steps) / (1 - _DAMPING)
        ceiling = np.maximum(np.log(_SPIKE_SHARE * last + 0.5), usual)
        log_means = np.where(
            is_odd, np.minimum(usual + distance, ceiling), usual + level - base + rise
        )
        drift = np.where(is_odd, 1, np.sqrt(cases.steps))
        kind = (distance > 0).astype(int), run, np.searchsorted(_DISTANCES, np.abs(distance))
        return cls(
            rows,
            cases.steps,
            np.ravel_multi_index(kind, _KINDS),
            np.maximum(log_means, np.log(LEAST_MEAN)),
            np.log(_DISPERSION * drift + rise**2 / 2),
        )

    def ends(self, horizon: int) -> Floats:
        """Return how near each case is to the first step and to the horizon."""
        late = lateness(self.steps, horizon)
        return np.array([1 - late, late])
