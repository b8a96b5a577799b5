"""A model: a family on top of a predictor."""

from functools import cached_property

import numpy as np

from skcount.core.arrays import Floats, matvec
from skcount.core.blocks import Block
from skcount.core.families import Derivatives, Family, Likelihood
from skcount.core.families.base import LOG_MOST_SPREAD, LOG_NO_SPREAD
from skcount.core.newton import Quadratic
from skcount.core.predictors import Parameter, Predictor
from skcount.core.state import Record

_WIDEST_SPREAD = 25.0  # on the log scale; a spread that rises as the mean vanishes stops here


class Model(Record, tag="Model"):
    """A site's parameters are the predictor's, then the log spread ρ, then the power γ.

    With `spread_follows_mean`, a cell's log spread is ρ - γ eta.
    """

    family: Family
    predictor: Predictor
    spread_follows_mean: bool = False

    @cached_property
    def n_coefficients(self) -> int:
        return len(self.predictor.parameters())

    @cached_property
    def parameters(self) -> list[Parameter]:
        found = self.predictor.parameters()
        if (name := self.family.spread) is not None:
            found.append(Parameter(name, "spread", 0, 2, LOG_NO_SPREAD, LOG_MOST_SPREAD, True))
            if self.spread_follows_mean:
                found.append(Parameter(f"{name}_power", "power", reach=0.5, lower=0, upper=1))
        return found

    def law_parameters(
        self, theta: Floats, x: Floats, offset: Floats | None, trials: Floats | None
    ) -> tuple[Floats, Floats]:
        """Return the family's eta and aux (sites, n), held where every result is finite."""
        eta = self.predictor.eta(theta[:, : self.n_coefficients], x, offset)
        eta = np.clip(eta, *self.family.limits())
        aux = self._aux(theta, eta, trials)
        if self.spread_follows_mean:
            aux = np.clip(aux, LOG_NO_SPREAD, _WIDEST_SPREAD)
        return eta, np.broadcast_to(aux, eta.shape)

    def expand(
        self, theta: Floats, block: Block, likelihood: Likelihood, rough: bool = False
    ) -> Quadratic:
        """Return each site's log-likelihood, less its constant, with two derivatives.

        `rough` leaves out the predictor's own curvature, as Fisher scoring does. Far from the
        maximum that is steadier, since what is left is concave.
        """
        return self.expand_cells(theta, block, likelihood, rough)[0]

    def expand_cells(
        self, theta: Floats, block: Block, likelihood: Likelihood, rough: bool = False
    ) -> tuple[Quadratic, Floats, list[Floats]]:
        """Return `expand`'s result, eta's Jacobian, and each cell's scores in eta, ρ and γ."""
        n, size = self.n_coefficients, theta.shape[1]
        eta, jacobian, curve = self.predictor.expand(theta[:, :n], block.x, block.offset)
        found = likelihood.derivatives(block.y, eta, self._aux(theta, eta, block.trials))
        if block.weight is not None:
            found = Derivatives(*(a if a is None else a * block.weight for a in found))  # type: ignore[arg-type]
        value, score, curvature, spread_score, spread_curvature, cross = found
        gradient, information = np.empty((len(eta), size)), np.empty((len(eta), size, size))
        scores = []
        if spread_score is not None and spread_curvature is not None and cross is not None:
            scores, crosses = [spread_score], [cross]
            information[:, n, n] = spread_curvature.sum(axis=1)
            if self.spread_follows_mean:
                power, tilted = theta[:, -1:], eta * spread_curvature
                moved = cross - power * spread_curvature
                score, curvature = score - power * spread_score, curvature - power * (cross + moved)
                scores.append(-eta * spread_score)
                crosses = [moved, spread_score - eta * moved]
                information[:, n, -1] = information[:, -1, n] = -tilted.sum(axis=1)
                information[:, -1, -1] = (eta * tilted).sum(axis=1)
            for place, (own, mixed) in enumerate(zip(scores, crosses, strict=True), start=n):
                gradient[:, place] = own.sum(axis=1)
                information[:, :n, place] = information[:, place, :n] = matvec(jacobian, mixed)
        gradient[:, :n] = matvec(jacobian, score)
        information[:, :n, :n] = curve(0 * score if rough else score, curvature)
        return Quadratic(value.sum(axis=1), gradient, information), jacobian, [score, *scores]

    def to_users(self, theta: Floats) -> Floats:
        """Return parameters (sites, k) as users see them: effects folded in, and logs undone."""
        values = theta.copy()
        values[:, : self.n_coefficients] = self.predictor.fold(theta[:, : self.n_coefficients])
        for place, parameter in enumerate(self.parameters):
            if parameter.logged:
                column = values[:, place]
                values[:, place] = np.where(column <= parameter.lower, 0, np.exp(column))
        return values

    def slopes(self, theta: Floats) -> Floats:
        """Return the derivative of each parameter as users see it, in itself."""
        return np.where(
            [parameter.logged for parameter in self.parameters], self.to_users(theta), 1
        )

    def from_users(self, values: Floats) -> Floats:
        """Invert `to_users`."""
        theta = values.copy()
        for place, parameter in enumerate(self.parameters):
            if parameter.logged:
                logs = np.log(np.maximum(values[:, place], 1e-100))
                theta[:, place] = np.maximum(logs, parameter.lower)
        return theta

    def _aux(self, theta: Floats, eta: Floats, trials: Floats | None) -> Floats:
        if self.family.spread is None:
            return np.zeros((1, 1)) if trials is None else trials
        spread = theta[:, self.n_coefficients, None]
        return spread - theta[:, -1:] * eta if self.spread_follows_mean else spread
