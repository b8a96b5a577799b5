"""Where the solver starts."""

import numpy as np

from skcount.core.arrays import Floats
from skcount.core.blocks import Block
from skcount.core.fitting.objective import Box, Objective
from skcount.core.fitting.result import Fit
from skcount.core.model import Model
from skcount.core.newton import bounded_step, damp


def cold_start(model: Model, blocks: list[Block]) -> tuple[Floats, Floats]:
    """Return whole parameter vectors: one for each site, and one for all together."""
    start = model.predictor.start(blocks, model.family)
    terms = model.family_terms.start(start.residual_variance)
    return np.hstack([start.by_site, terms]), np.append(start.pooled, terms.mean(axis=0))


def is_sound_start(previous: Fit, model: Model) -> bool:
    """An estimate that ran to infinity, or a dispersion of zero, would be stuck there."""
    troubled = any(sites.any() for sites in previous.troubles.values())
    can_vanish = [parameter.can_vanish for parameter in model.parameters]
    same = previous.model.parameters == model.parameters and previous.n_iter > 0
    return same and not troubled and bool((previous.theta[:, can_vanish] > -20).all())


def warm_start(previous: Fit, objective: Objective, box: Box) -> Floats:
    """Return a fit's common parameters, moved by a Newton step that reads only the new rows.

    The old rows have no gradient left, and their information is on record.
    """
    blocks, common = objective.blocks, previous.common
    n_rows, information = previous.curvature or (0, np.zeros(0))
    # The step spares about one pass over all the rows, so it repays only if the new ones are few.
    if not 0 < (n_new := blocks[0].y.shape[1] - n_rows) <= n_rows / 3:
        return common
    parts = list(zip(*blocks, strict=True))[1:]
    new = Block(
        np.arange(objective.n_sites),
        *(
            None if part[0] is None else np.concatenate([a[..., -n_new:] for a in part])
            for part in parts
        ),  # type: ignore[arg-type]
    )
    with np.errstate(all="ignore"):
        new_rows = objective.model.expand(previous.theta, new, objective.likelihood)
    gradient, added = new_rows.gradient.sum(axis=0), new_rows.information.sum(axis=0)
    if not np.isfinite(added.sum() + gradient.sum()):
        return common
    system = (
        gradient,
        damp(information + added, gradient, box.max_step),
        box.lower - common,
        box.upper - common,
    )
    return common + bounded_step(*(part[None] for part in system))[0]
