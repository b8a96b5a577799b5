"""Damped Newton's method with bounds, run on a batch of independent problems at once."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from skcount.core.arrays import Floats, Ints, Mask, matvec, ratio

_RANK_TOLERANCE = 1e-12  # on the eigenvalues of a matrix scaled to a unit diagonal
_MOST_CUTS = 30
_SHORT = 3e-4  # a step this short, on the natural scale, leaves an error of about its square


class Quadratic(NamedTuple):
    """An objective around a point. The first axis of each array runs over the problems."""

    value: Floats
    gradient: Floats
    information: Floats  # minus the Hessian

    def select(self, which: Ints | Mask) -> "Quadratic":
        return Quadratic(*(part[which] for part in self))


class Solution(NamedTuple):
    """Where the solver stopped, for each problem."""

    x: Floats
    converged: Mask
    last_step: Floats  # still long, at convergence, for an estimate on its way to infinity
    n_iter: int


class Problem(ABC):
    """A batch of functions to maximise over a box."""

    lower: Floats
    upper: Floats
    max_step: Floats  # about the longest step to trust in each parameter; infinite if concave
    scale: Floats | float = np.nan  # what turns a step in each parameter into a relative change

    def __getattr__(self, name: str) -> Floats:  # TRANSITION
        return object.__getattribute__(self, {"max_step": "reach"}.get(name, name))

    @abstractmethod
    def expand(self, x: Floats, which: Ints) -> Quadratic:
        """Return the objective of the problems `which`, at their points x."""

    def propose(self, x: Floats, here: Quadratic) -> tuple[Floats, Floats]:
        """Return Newton's steps, and the objective's slope along each."""
        information = damp(here.information, here.gradient, self.max_step)
        step = bounded_step(here.gradient, information, self.lower - x, self.upper - x)
        return step, (step * here.gradient).sum(axis=1)

    def penalty(self, x: Floats) -> Floats:
        """Return a term to subtract from the objective. `propose` may change its strength."""
        return np.zeros(len(x))


def maximize(problem: Problem, start: Floats, max_iter: int = 200, tol: float = 1e-7) -> Solution:
    """Climb from each row of `start` until a full step would gain less than about `tol`."""
    x = np.clip(start, problem.lower, problem.upper)
    last_step, converged = np.zeros_like(x), np.zeros(len(x), dtype=bool)
    active = np.arange(len(x))
    n_iter = 0
    # A trial point may overflow; the line search then rejects it.
    with np.errstate(all="ignore"):
        here = problem.expand(x, active)
        sound = _is_finite(here)
        active, here = active[sound], here.select(sound)
        while active.size and n_iter < max_iter:
            n_iter += 1
            step, slope = problem.propose(x[active], here)
            last_step[active] = step
            going = ~((np.abs(slope) < tol) | (np.abs(step) * problem.scale < _SHORT).all(axis=1))
            converged[active[~going]] = True
            if not going.any():
                break
            active, here = active[going], here.select(going)
            moved = _line_search(problem, x, active, here, step[going], slope[going])
            active, here = active[moved], here.select(moved)
    # The last step is too small to test, yet it squares the error.
    safe = converged[:, None] & (np.abs(last_step) < problem.max_step).all(axis=1, keepdims=True)
    x = np.clip(np.where(safe, x + last_step, x), problem.lower, problem.upper)
    return Solution(x, converged, last_step, n_iter)


def _line_search(
    problem: Problem, x: Floats, active: Ints, here: Quadratic, step: Floats, slope: Floats
) -> Mask:
    """Shorten each step until it climbs, updating `x` and `here`. Return which problems moved."""
    floor = here.value - problem.penalty(x[active]) - 1e-13 * np.abs(here.value) - 1e-10
    waiting = np.arange(len(active))
    length = 1.0
    for cut in range(_MOST_CUTS):
        if not waiting.size:
            break
        which = active[waiting]
        trial = np.clip(x[which] + length * step[waiting], problem.lower, problem.upper)
        there = problem.expand(trial, which)
        needed = floor[waiting] + 1e-4 * length * np.maximum(slope[waiting], 0)
        good = _is_finite(there) & (there.value - problem.penalty(trial) >= needed)
        x[which[good]] = trial[good]
        for kept, found in zip(here, there, strict=True):
            kept[waiting[good]] = found[good]
        waiting = waiting[~good]
        length *= 0.5 if cut < 2 else 0.2
    moved = np.ones(len(active), dtype=bool)
    moved[waiting] = False
    return moved


def _is_finite(here: Quadratic) -> Mask:
    sums = [part.sum(axis=tuple(range(1, part.ndim))) for part in here]
    return np.isfinite(sum(sums))


def damp(information: Floats, gradient: Floats, max_step: Floats) -> Floats:
    """Add the curvature that keeps steps within max_step. It vanishes at the maximum."""
    return information + (np.abs(gradient) / max_step)[..., None] * np.eye(gradient.shape[-1])


def unblocked(gradient: Floats, below: Floats, above: Floats) -> Mask:
    """Return which parameters may move, given the room (below ≤ 0 ≤ above) to their bounds."""
    return ~(((below > -1e-13) & (gradient <= 0)) | ((above < 1e-13) & (gradient >= 0)))


def bounded_step(gradient: Floats, information: Floats, below: Floats, above: Floats) -> Floats:
    """Follow Newton's direction; hold each parameter that meets a bound, and turn the others."""
    inverse = invert(information, unblocked(gradient, below, above))
    direction = matvec(inverse, gradient)
    step = np.zeros_like(gradient)
    rows = np.arange(len(step))
    for _ in range(gradient.shape[1] + 1):
        room = ratio(np.where(direction < 0, below, above) - step, direction, np.inf)
        first = room.argmin(axis=1)
        length = np.clip(room[rows, first], 0, 1)[:, None]
        step += length * direction
        if (length == 1).all():
            break
        column = inverse[rows, :, first]
        turn = ratio(column, column[rows, first][:, None])
        direction = (1 - length) * (direction - turn * direction[rows, first][:, None])
        inverse = inverse - turn[:, :, None] * column[:, None, :]
        direction[rows, first] = inverse[rows, first, :] = inverse[rows, :, first] = 0
    return step


def invert(information: Floats, free: Mask | None = None) -> Floats:
    """Invert a stack of symmetric matrices over their free parameters, with zeros elsewhere.

    Negative curvature counts as positive, so a step always climbs. Directions with no curvature,
    as between duplicate columns, are left out. Neither depends on the parameters' units.
    """
    return invert_with_rank(information, free)[0]


def invert_with_rank(information: Floats, free: Mask | None = None) -> tuple[Floats, Ints]:
    """Return `invert`'s result, and the number of directions that it left out of each matrix."""
    diagonal = np.abs(np.diagonal(information, axis1=-2, axis2=-1))
    used = diagonal > 1e-200 if free is None else free & (diagonal > 1e-200)
    scale = used / np.sqrt(np.where(used, diagonal, 1))
    outer = scale[..., :, None] * scale[..., None, :]
    unit = information * outer + ~used[..., None] * np.eye(used.shape[-1])
    if _is_well_conditioned(unit):
        return np.linalg.inv(unit) * outer, np.zeros(unit.shape[:-2], dtype=int)
    values, vectors = np.linalg.eigh(unit)
    kept = np.abs(values) > _RANK_TOLERANCE
    weighted = vectors * ratio(kept, np.abs(values))[..., None, :]
    return weighted @ vectors.swapaxes(-1, -2) * outer, (~kept).sum(axis=-1)


def _is_well_conditioned(unit: Floats) -> bool:
    try:
        pivots = np.diagonal(np.linalg.cholesky(unit), axis1=-2, axis2=-1)
    except np.linalg.LinAlgError:
        return False
    return bool((pivots > 1e-3).all())
