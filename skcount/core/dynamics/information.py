"""The stationary law of a chain, and the Fisher information under it."""

from contextlib import suppress
from math import prod

import numpy as np
from scipy.sparse.csgraph import connected_components

from skcount.core.arrays import Floats, Ints, Mask, chunks, ratio
from skcount.core.blocks import Block
from skcount.core.design.terms import take_sites
from skcount.core.dynamics.autoregression import Autoregression
from skcount.core.dynamics.chain import Chain, Joint, TooManyStates
from skcount.core.dynamics.mixing import burn_ins
from skcount.core.dynamics.paths import Paths
from skcount.core.dynamics.timeline import Past, Timeline
from skcount.core.families import Conditionals
from skcount.core.panel import Panel, Sampling

_MOST_STEPS = 2_000
_PATIENCE = 50  # steps between checks that the law will settle in time
_SQUARING_STATES = 1_000
_FEW_SITES = 16  # up to this many, it is quicker to enumerate each than to simulate them all
_TOL = 1e-10


class Unsettled(ValueError):
    """The chain forgets its start too slowly for its stationary law to be found."""


def stationary_law(chain: Chain, time: int, start: Joint) -> Joint:
    """Return the law that one time's step leaves as it is."""
    if chain.sizes is None:
        return _iterate_to_limit(chain, time, start)
    count = prod(chain.sizes.tolist())
    uniform = Joint([np.arange(float(size)) for size in chain.sizes], np.full(count, 1 / count))
    if count <= _SQUARING_STATES:
        return uniform._replace(probabilities=_limit_of_powers(chain.matrix(time, uniform)))
    joint = _iterate_to_limit(chain, time, start)
    if chain.line.family.bounded:
        # A law can seem to stand still in one of two regimes that the chain seldom leaves.
        other = _iterate_to_limit(chain, time, uniform, 1e-7)
        if np.abs(other.probabilities - joint.probabilities).sum() > 1e-4:
            raise _unsettled()
    return joint


def _limit_of_powers(matrix: Floats) -> Floats:
    """Square the matrix until its rows agree, which copes with any slowness of mixing."""
    for _ in range(200):
        matrix = ratio(matrix, matrix.sum(axis=1, keepdims=True))
        alive = matrix[matrix.any(axis=1)]
        if len(alive) and np.ptp(alive, axis=0).sum() < _TOL:
            return alive[0]
        matrix = matrix @ matrix
    raise _unsettled()


def _iterate_to_limit(chain: Chain, time: int, joint: Joint, tol: float = _TOL) -> Joint:
    """Repeat the step until the law stands still, or plainly will not in time."""
    earlier = np.inf
    for step in range(1, _MOST_STEPS):
        after = chain.advance(time, joint)
        if not (mass := after.probabilities.sum()):
            break
        after, change = after._replace(probabilities=after.probabilities / mass), np.inf
        if after.shape == joint.shape:
            change = np.abs(after.probabilities - joint.probabilities).sum()
        if change < tol:
            return after
        if not step % _PATIENCE and change < np.inf:
            # The change falls geometrically, so its recent rate tells where it will end.
            if change * min(change / earlier, 1) ** ((_MOST_STEPS - step) / _PATIENCE) > tol:
                break
            earlier = change
        joint = after
    raise _unsettled()


def _unsettled() -> Unsettled:
    return Unsettled(
        f"The chain would not settle in {_MOST_STEPS:,} steps: it explodes, is close to periodic, "
        "or has regimes that it seldom leaves. Look at law(steps) instead."
    )


def fisher_information(
    process: Autoregression, panel: Panel, n_steps: int, sampling: Sampling
) -> tuple[Floats, Mask]:
    """Return each site's expected information (sites, k, k) in one row, and the doubtful sites.

    It is under the stationary law: exactly for each group of linked sites whose chain is small and
    has no same-time terms, and otherwise by simulation. The doubtful sites are those at which that
    simulation has not mixed. If the model changes with time, the information is the mean over the
    first `n_steps` rows, simulated from a history of zeros.
    """
    design, fit, empty = process.design, process.fit, panel.window(0, 0)
    timeline, none = Timeline(design, fit, empty, 0, n_steps), np.zeros(panel.n_sites, dtype=bool)
    if timeline.varies():
        return _by_simulation(process, empty, 0, n_steps, sampling), none
    # Where sites are many, only those that mix slowly are worth enumerating.
    tried = ~none if panel.n_sites <= _FEW_SITES else none
    exact, rounds = _by_groups(timeline, tried), burn_ins(design, fit, empty, sampling.seed)
    skipped, unmixed = 0, ~none
    while (unmixed := _without(unmixed, exact)).any() and (latest := next(rounds, None)):
        skipped, unmixed = latest
        exact |= _by_groups(timeline, unmixed & ~tried)
        tried = tried | unmixed
    if len(exact) == panel.n_sites:
        return np.array([exact[site] for site in range(panel.n_sites)]), none
    # A path that mixes slowly also needs longer to give a precise mean.
    information = _by_simulation(process, empty, skipped, max(n_steps, skipped), sampling)
    for site, block in exact.items():
        information[site] = block
    return information, unmixed


def _without(sites: Mask, exact: dict[int, Floats]) -> Mask:
    return sites & ~np.isin(np.arange(len(sites)), list(exact))


def _by_simulation(
    process: Autoregression, empty: Panel, skipped: int, n_steps: int, sampling: Sampling
) -> Floats:
    paths = Paths(process.design, process.fit, empty, skipped + n_steps, sampling)
    timeline = paths.timeline
    for _ in range(skipped):
        paths.step()
    total: Floats = np.zeros((empty.n_sites, 1, 1))
    for time in range(skipped, skipped + n_steps):
        past = {number: list(values) for number, values in paths.past.items()}
        counts = np.asarray(paths.step().counts)
        block = timeline.block(time, past, timeline.sites, counts)
        total = total + _information(timeline, block._replace(y=counts))
    return total / (n_steps * sampling.n_paths)


class _Group(Timeline):
    """Some sites that read no others, as a timeline of their own. It has no same-time terms."""

    def __init__(self, whole: Timeline, members: Ints) -> None:
        vars(self).update(vars(whole))
        self.whole, self.members, self.sites = whole, members, np.arange(len(members))
        if whole.trials is not None:
            self.trials = take_sites(whole.trials, members)

    def past_of(self, counts: Floats) -> Past:
        rows = np.zeros((len(self.whole.sites), counts.shape[1]))
        rows[self.members] = counts
        return self.whole.past_of(rows)

    def block(self, time: int, past: Past, sites: Ints, current: Floats | None = None) -> Block:
        return self.whole.block(time, past, self.members[sites], current)

    def conditionals(
        self, time: int, past: Past, sites: Ints, current: Floats | None = None
    ) -> Conditionals:
        return self.whole.conditionals(time, past, self.members[sites], current)


def _by_groups(timeline: Timeline, wanted: Mask) -> dict[int, Floats]:
    """Return the exact information of the wanted sites, as far as their chains allow."""
    design = timeline.design
    exact: dict[int, Floats] = {}
    if design.first_order and not design.simultaneous and wanted.any():
        groups = connected_components(design.parents(1, len(wanted)), directed=False)[1]
        for group in np.unique(groups[wanted]):
            members = np.flatnonzero(groups == group)
            with suppress(TooManyStates, Unsettled):
                blocks = _by_enumeration(_Group(timeline, members))
                exact.update(zip(members.tolist(), blocks, strict=True))
    return exact


def _by_enumeration(timeline: Timeline) -> Floats:
    """Average the observed information over each stationary state and each count after it."""
    start = Joint.at(np.zeros(len(timeline.sites)))
    joint = stationary_law(Chain(timeline, _TOL, cheap=True), 0, start)
    total: Floats = np.zeros((len(timeline.sites), 1, 1))
    for part in chunks(len(joint.probabilities), 2**12):
        states = joint.states(part)
        past = timeline.past_of(states)
        block = timeline.block(0, past, timeline.sites, states)
        laws = timeline.conditionals(0, past, timeline.sites, states)
        for count in range(max(joint.shape)):
            y = np.full(states.shape, float(count))
            weight = joint.probabilities[part] * np.exp(laws.log_pmf(y))
            total = total + _information(timeline, block._replace(y=y, weight=weight))
    return total


def _information(timeline: Timeline, block: Block) -> Floats:
    with np.errstate(all="ignore"):
        theta = timeline.fit.theta[block.sites]
        return timeline.fit.model.expand(theta, block, timeline.family).information
