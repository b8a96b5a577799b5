"""The stationary law of a chain, and the Fisher information under it."""

from contextlib import suppress

import numpy as np

from skcount.core.arrays import Floats, chunks
from skcount.core.blocks import Block
from skcount.core.dynamics.autoregression import Autoregression
from skcount.core.dynamics.chain import Chain, Joint, TooManyStates
from skcount.core.dynamics.paths import Paths
from skcount.core.dynamics.timeline import Timeline
from skcount.core.panel import Panel, Sampling

_MOST_STEPS = 10_000
_BURN_IN = 100
_TOL = 1e-10


def stationary_law(chain: Chain, time: int, start: Joint) -> Joint:
    """Repeat one time's step until the law stands still."""
    joint = start
    for _ in range(_MOST_STEPS):
        after = chain.step(time, joint)[1]()
        after = after._replace(probabilities=after.probabilities / after.probabilities.sum())
        if after.shape == joint.shape:
            if np.abs(after.probabilities - joint.probabilities).sum() < _TOL:
                return after
        joint = after
    raise ValueError(
        f"The chain has not settled after {_MOST_STEPS:,} steps, so it is close to periodic or "
        "has no stationary law. Look at law(steps) instead."
    )


def fisher_information(
    process: Autoregression, panel: Panel, n_steps: int, sampling: Sampling
) -> Floats:
    """Return each site's expected information (sites, k, k) in one row.

    It is under the stationary law, exactly where the chain is small enough. If the model changes
    with time, it is the mean over the first `n_steps` rows, simulated from a history of zeros.
    """
    design, fit, empty = process.design, process.fit, panel.window(0, 0)
    line = Timeline(design, fit, empty, 0, n_steps)
    steady = not line.varies()
    if steady and design.first_order and not design.simultaneous:
        with suppress(TooManyStates):
            return _by_enumeration(line, empty)
    skipped = _BURN_IN * steady
    paths = Paths(design, fit, empty, skipped + n_steps, sampling)
    total: Floats = np.zeros((panel.n_sites, 1, 1))
    for time in range(skipped + n_steps):
        past = {number: list(values) for number, values in paths.past.items()}
        counts = np.asarray(paths.step().counts)
        if time >= skipped:
            block = paths.timeline.block(time, past, line.sites, counts)
            total = total + _information(line, block._replace(y=counts))
    return total / (n_steps * sampling.n_paths)


def _by_enumeration(line: Timeline, panel: Panel) -> Floats:
    joint = stationary_law(Chain(line, _TOL, cheap=True), 0, Joint.at(panel.last_row()))
    total: Floats = np.zeros((panel.n_sites, 1, 1))
    for part in chunks(len(joint.probabilities), 2**12):
        states = joint.states(part)
        past = line.past_of(states)
        block = line.block(0, past, line.sites, states)
        eta, aux = line.parameters(0, past, line.sites, states)
        for count in range(max(joint.shape)):
            y = np.full(states.shape, float(count))
            weight = joint.probabilities[part] * np.exp(line.family.log_pmf(y, eta, aux))
            total = total + _information(line, block._replace(y=y, weight=weight))
    return total


def _information(line: Timeline, block: Block) -> Floats:
    with np.errstate(all="ignore"):
        return line.fit.model.expand(line.fit.theta, block, line.family).information
