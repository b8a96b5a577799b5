"""The small linear predictor that each of a family's own parameters has.

On its scale, parameter i of the family has in a cell the value

    level[i] - power[i] eta + Σ_j slope[i, j] x[j].

Only a dispersion that follows the mean has a power, and only a parameter with `columns` has slopes.
"""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from skcount.core.arrays import Floats, Ints
from skcount.core.families import Derivatives, FamilyParameter
from skcount.core.families.parameters import scaled_bounds, to_scale
from skcount.core.predictors.base import Kind, Parameter

# A predicted log or logit goes no further than this past zero, unless its own bounds are wider.
_WIDEST_VALUE = 25.0
_START_POWER = 0.1
_LEVEL_KINDS: dict[str, Kind] = {
    "dispersion": "dispersion",
    "site": "intercept",
    "common": "common",
}


class _Term(NamedTuple):
    coefficient: Parameter
    owner: int  # which of the family's parameters it moves
    role: Literal["level", "power", "slope"]

    def times_regressor(self, values: Floats, eta: Floats, x: Floats) -> Floats:
        """Multiply values by what the coefficient multiplies."""
        if self.role == "level":
            return values
        return -(values * eta) if self.role == "power" else values * x[:, self.coefficient.row]


class TermDerivatives(NamedTuple):
    """The derivatives of a log-likelihood in eta and in the terms' coefficients."""

    score: Floats  # in eta, in each cell
    curvature: Floats
    scores: list[Floats]  # in each coefficient, in each cell
    cross_curvatures: list[Floats]  # in eta and each coefficient, in each cell
    information: Floats  # (sites, terms, terms), summed over each site's cells


class FamilyTerms:
    """The terms of all the family's parameters. `theta` is their coefficients (sites, terms)."""

    def __init__(
        self, parameters: Sequence[FamilyParameter], follow_mean: bool, features: Sequence[str]
    ) -> None:
        self.parameters = parameters
        self.terms: list[_Term] = []
        for owner, parameter in enumerate(parameters):
            name, (lower, upper) = parameter.name, scaled_bounds(parameter)
            level = Parameter(
                name, _LEVEL_KINDS[parameter.sharing], 0, 2, lower, upper, parameter.scale
            )
            self.terms.append(_Term(level, owner, "level"))
            if follow_mean and parameter.sharing == "dispersion":
                power = Parameter(f"{name}_power", "power", max_step=0.5, lower=0, upper=1)
                self.terms.append(_Term(power, owner, "power"))
            kind: Kind = "common" if parameter.sharing == "common" else "slope"
            max_slopes = parameter.max_slopes or (np.inf,) * len(parameter.columns)
            for column, most in zip(parameter.columns, max_slopes, strict=True):
                row = _row_of(column, name, features)
                slope = Parameter(f"{name}:{column}", kind, row, 2, -most, most)
                self.terms.append(_Term(slope, owner, "slope"))

    def values(self, theta: Floats, eta: Floats, x: Floats) -> list[Floats]:
        """Return each of the family's parameters: (sites, cells), or (sites, 1) if constant."""
        values: list[Floats] = []
        for place, term in enumerate(self.terms):
            effect = term.times_regressor(theta[:, place, None], eta, x)
            if term.role == "level":
                values.append(effect)
            else:
                values[term.owner] = values[term.owner] + effect
        return values

    def held_values(self, theta: Floats, eta: Floats, x: Floats) -> list[Floats]:
        """Return `values`, held where the laws stay finite however extreme a forecast is."""
        values = self.values(theta, eta, x)
        for term in self.terms:
            if term.role != "level" and self.parameters[term.owner].scale != "identity":
                level = next(t.coefficient for t in self.terms if t.owner == term.owner)
                lower, upper = min(level.lower, -_WIDEST_VALUE), max(level.upper, _WIDEST_VALUE)
                values[term.owner] = np.clip(values[term.owner], lower, upper)
        return values

    def chain_rule(
        self, theta: Floats, eta: Floats, x: Floats, cells: Derivatives
    ) -> TermDerivatives:
        """Carry the family's derivatives in its parameters over to their coefficients."""
        scores, curvatures = cells.parameter_scores, cells.parameter_curvatures
        score, curvature, crosses = cells.score, cells.curvature, list(cells.cross_curvatures)

        # A parameter that follows the mean moves by -power whenever eta moves by one. That adds to
        # every derivative in eta.
        for place, term in enumerate(self.terms):
            if term.role == "power":
                power, owner = theta[:, place, None], term.owner
                moved = [cross - power * curvatures[owner][i] for i, cross in enumerate(crosses)]
                score = score - power * scores[owner]
                curvature = curvature - power * (crosses[owner] + moved[owner])
                crosses = moved

        term_scores, term_crosses = [], []
        information = np.empty((len(eta), len(self.terms), len(self.terms)))
        for place, term in enumerate(self.terms):
            term_scores.append(term.times_regressor(scores[term.owner], eta, x))
            cross = term.times_regressor(crosses[term.owner], eta, x)
            # A power multiplies eta itself, so the product rule gives it one more term.
            term_crosses.append(cross + scores[term.owner] if term.role == "power" else cross)
            for earlier, other in enumerate(self.terms[: place + 1]):
                entry = term.times_regressor(curvatures[term.owner][other.owner], eta, x)
                total = other.times_regressor(entry, eta, x).sum(axis=1)
                information[:, place, earlier] = information[:, earlier, place] = total
        return TermDerivatives(score, curvature, term_scores, term_crosses, information)

    def levels_with_slopes(self) -> Iterator[tuple[int, Ints]]:
        """Yield the place of each level that has slopes, with the places of those."""
        for place, level in enumerate(self.terms):
            slopes = [term.role == "slope" and term.owner == level.owner for term in self.terms]
            if level.role == "level" and any(slopes):
                yield place, np.flatnonzero(slopes)

    def start(self, residual_variance: Floats) -> Floats:
        """Return each site's starting coefficients, given its rough variance around eta."""
        theta = np.zeros((len(residual_variance), len(self.terms)))
        for place, term in enumerate(self.terms):
            parameter = self.parameters[term.owner]
            if term.role == "power":
                theta[:, place] = _START_POWER
            elif term.role == "level" and parameter.start is None:
                theta[:, place] = np.log(np.clip(residual_variance, 0.01, 2))
            elif term.role == "level":
                theta[:, place] = to_scale(np.array(parameter.start), parameter.scale)
        return theta


def _row_of(column: str, parameter: str, features: Sequence[str]) -> int:
    """Return a column's row in a block, where row 0 holds ones."""
    if column not in features:
        raise ValueError(
            f"The family's parameter {parameter!r} reads the column {column!r}, which the model "
            f"lacks. Add that column, or choose among {list(features)}."
        )
    return 1 + features.index(column)
