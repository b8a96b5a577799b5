"""What became of each parameter: a free estimate, one on its bound, one without end, or none."""

from typing import NamedTuple

import numpy as np

from skcount.core.arrays import Floats, Ints, Mask, vecmat
from skcount.core.blocks import Block
from skcount.core.fitting.objective import Box, Sharing
from skcount.core.inference import FREE, ON_BOUND, RUNAWAY, UNUSED
from skcount.core.model import Model

STILL_MOVING = 0.02  # a last step this long, on the natural scale, is on its way to infinity
_NEGLIGIBLE_LOG = -11.0  # of a dispersion or a probability that no data can tell from zero


class Climb(NamedTuple):
    """Where the solver stopped, with the sites in the blocks' order."""

    theta: Floats
    last_step: Floats
    converged: Mask
    n_iter: int
    common: Floats
    precision: Floats
    curvature: tuple[int, Floats] | None = None


def at_limit(theta: Floats, limit: Floats) -> Mask:
    """Return the parameters that were stopped at their limit, on the way to infinity."""
    return np.isclose(np.abs(theta), limit, rtol=1e-9, atol=0)


def classify(
    model: Model, blocks: list[Block], climb: Climb, box: Box, sharing: Sharing, squares: Floats
) -> tuple[Floats, Floats, Ints]:
    """Put what vanishes on its bound. Return the sites' parameters, the common ones, and statuses.

    `squares` holds the mean square of each feature at each site.
    """
    parameters = model.parameters
    sizes = np.sqrt(squares[:, [parameter.row for parameter in parameters]])
    units = np.where(sharing.own, sizes, box.scale)
    relative_step = climb.last_step * units * climb.converged[:, None]

    # A log whose optimum is minus infinity keeps taking steps of about one, for ever less gain.
    can_vanish = np.array([parameter.can_vanish for parameter in parameters], dtype=bool)
    vanishing = can_vanish & ((relative_step < -STILL_MOVING) | (climb.theta <= box.lower))
    if model.family.bounded:
        # A single trial cannot vary more than a binomial one, so it shows no dispersion.
        single = np.concatenate([np.all(np.asarray(b.trials) <= 1, axis=1) for b in blocks])
        is_dispersion = np.array([parameter.kind == "dispersion" for parameter in parameters])
        unseen = np.where(sharing.local, single[:, None], single.all())
        vanishing |= can_vanish & is_dispersion & unseen
    everywhere = (vanishing | (sizes == 0)).all(axis=0) & vanishing.any(axis=0)
    vanishing |= everywhere & sharing.common
    # A slope with a bound, such as an additive rate, cannot run away: its data or its bounds keep
    # it finite.
    is_held = np.array([p.scale == "identity" and p.row > 0 for p in parameters], dtype=bool)
    is_held &= np.isfinite([parameter.lower for parameter in parameters])
    status = np.where((np.abs(relative_step) > STILL_MOVING) & ~is_held, RUNAWAY, FREE)
    status[vanishing] = ON_BOUND

    theta, zeroed = climb.theta.copy(), vanishing & np.isfinite(box.lower)
    for level, slopes, highest in _levels_with_slopes(model, blocks, climb.theta, zeroed):
        # A tiny level still matters if its slopes lift it in some cells. Otherwise they move
        # nothing, and their values are only where the solver happened to stop.
        zeroed[:, level] &= highest < _NEGLIGIBLE_LOG
        idle = zeroed[:, level, None] & (sharing.local[slopes] | zeroed[:, level].all())
        theta[:, slopes] *= ~idle
        status[:, slopes] = np.where(idle, ON_BOUND, status[:, slopes])
    theta = np.where(zeroed, box.lower, theta) + 0.0  # The sum turns -0 into 0.
    status[(theta <= box.lower + 1e-12) | (theta >= box.upper - 1e-12)] = ON_BOUND
    status[at_limit(theta, box.limit)] = RUNAWAY
    idle = np.zeros_like(zeroed)
    idle[:, : model.n_coefficients] = model.predictor.idle(theta[:, : model.n_coefficients])
    theta[idle], status[idle] = 0, ON_BOUND
    status[sizes == 0] = UNUSED
    same_at_all_sites = sharing.common & (~sharing.own | zeroed.all(axis=0))
    return theta, np.where(same_at_all_sites, theta[0], climb.common), status


def _levels_with_slopes(
    model: Model, blocks: list[Block], theta: Floats, vanishing: Mask
) -> list[tuple[int, Ints, Floats]]:
    """Return the family's vanishing levels that have slopes.

    Each comes as its place, the places of its slopes, and the parameter's highest value by site.
    """
    found, n = [], model.n_coefficients
    by_block = np.split(theta, np.cumsum([len(block.sites) for block in blocks])[:-1])
    for level, slopes in model.family_terms.levels_with_slopes():
        if vanishing[:, n + level].any():
            rows = [model.parameters[place].row for place in n + slopes]
            lifts = [
                vecmat(some[:, n + slopes], block.x[:, rows]).max(axis=1)
                for some, block in zip(by_block, blocks, strict=True)
            ]
            found.append((n + level, n + slopes, theta[:, n + level] + np.concatenate(lifts)))
    return found
