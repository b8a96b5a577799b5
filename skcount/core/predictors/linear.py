"""The papers' predictor: a linear function of the features."""

import numpy as np

from skcount.core.arrays import Floats, matvec, ratio, vecmat
from skcount.core.blocks import Block
from skcount.core.design.names import OWN, SLOT
from skcount.core.families import Family
from skcount.core.newton import invert
from skcount.core.predictors.base import Expansion, Parameter, Predictor, Start, weighted_gram


class Linear(Predictor, tag="Linear"):
    """Reads the first columns of a design. Any past its `names` are the family's alone."""

    names: tuple[str, ...]
    roles: tuple[str, ...]
    intercept: bool

    def parameters(self) -> list[Parameter]:
        slopes = [
            Parameter(name, "own" if role in (OWN, SLOT) else "slope", row)
            for row, (name, role) in enumerate(zip(self.names, self.roles, strict=True), start=1)
        ]
        return [Parameter("intercept", "intercept")] * self.intercept + slopes

    def eta(self, theta: Floats, x: Floats, offset: Floats | None) -> Floats:
        eta = vecmat(theta, self._rows(x))
        return eta if offset is None else eta + offset

    def expand(self, theta: Floats, x: Floats, offset: Floats | None) -> Expansion:
        rows = self._rows(x)
        return Expansion(
            self.eta(theta, x, offset), rows, lambda _, curvature: weighted_gram(rows, curvature)
        )

    def start(self, blocks: list[Block], family: Family) -> Start:
        """Fit the counts by least squares on the predictor's scale."""
        sums = zip(*(self._normal_equations(block, family) for block in blocks), strict=True)
        gram, moment, square, weight = map(np.concatenate, sums)
        by_site = matvec(invert(gram), moment)
        pooled = invert(gram.sum(axis=0)) @ moment.sum(axis=0)
        return Start(by_site, pooled, ratio(square - (by_site * moment).sum(axis=1), weight))

    def _normal_equations(self, block: Block, family: Family) -> tuple[Floats, ...]:
        target, weight = family.linearise_sites(block.y, block.trials, block.weight)
        target = target if block.offset is None else target - block.offset
        weight, rows = block.weigh(weight), self._rows(block.x)
        weighted_target = weight * target
        square = np.einsum("st,st->s", weighted_target, target)
        return (
            weighted_gram(rows, weight),
            matvec(rows, weighted_target),
            square,
            weight.sum(axis=1),
        )

    def _rows(self, x: Floats) -> Floats:
        return x[:, 0 if self.intercept else 1 : 1 + len(self.names)]
