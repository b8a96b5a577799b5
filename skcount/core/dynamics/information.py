"""The stationary law of a chain, and the Fisher information under it."""

from contextlib import suppress
from math import prod

import numpy as np

from skcount.core.arrays import Floats, chunks, ratio
from skcount.core.blocks import Block
from skcount.core.dynamics.autoregression import Autoregression
from skcount.core.dynamics.chain import Chain, Joint, TooManyStates
from skcount.core.dynamics.paths import Paths
from skcount.core.dynamics.timeline import Timeline
from skcount.core.panel import Panel, Sampling

_MOST_STEPS = 2_000
_PATIENCE = 50  # steps between checks that the law will settle in time
_SQUARING_STATES = 1_000
_BURN_IN = 100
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
) -> Floats:
    """Return each site's expected information (sites, k, k) in one row.

    It is under the stationary law, exactly where the chain is small and has no same-time terms. If
    the model changes with time, it is the mean over the first `n_steps` rows, simulated from a
    history of zeros.
    """
    design, fit, empty = process.design, process.fit, panel.window(0, 0)
    timeline = Timeline(design, fit, empty, 0, n_steps)
    steady = not timeline.varies()
    if steady and design.first_order and not design.simultaneous:
        with suppress(TooManyStates):
            return _by_enumeration(timeline, empty)
    skipped = _BURN_IN * steady
    paths = Paths(design, fit, empty, skipped + n_steps, sampling)
    total: Floats = np.zeros((panel.n_sites, 1, 1))
    for time in range(skipped + n_steps):
        past = {number: list(values) for number, values in paths.past.items()}
        counts = np.asarray(paths.step().counts)
        if time >= skipped:
            block = paths.timeline.block(time, past, timeline.sites, counts)
            total = total + _information(timeline, block._replace(y=counts))
    return total / (n_steps * sampling.n_paths)


def _by_enumeration(timeline: Timeline, panel: Panel) -> Floats:
    """Average the observed information over each stationary state and each count after it."""
    joint = stationary_law(Chain(timeline, _TOL, cheap=True), 0, Joint.at(panel.last_row()))
    total: Floats = np.zeros((panel.n_sites, 1, 1))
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
        return timeline.fit.model.expand(timeline.fit.theta, block, timeline.family).information
