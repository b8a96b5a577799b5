"""The endemic-epidemic predictor: the log of a sum of three parts."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from skcount.core.arrays import Floats, Mask, matvec, ratio, vecmat
from skcount.core.blocks import Block
from skcount.core.families import Family
from skcount.core.predictors.base import Expansion, Parameter, Predictor, Start, weighted_gram
from skcount.core.state import Record

_TINY = 1e-100
_LARGEST_EXPONENT = 200.0
_START_DECAY = 2.0
# Where the other parts explain most of a site's counts, a part can gain for ever by narrowing to a
# spike on a few rows. Its slopes then stop here, in logs per typical size of their feature.
_ENDEMIC_SLOPE_LIMIT, _RATE_SLOPE_LIMIT = 10.0, 4.0


class Input(Record, tag="Input"):
    """What a rate multiplies: one feature, or rings of neighbours weighted by a power law."""

    name: str
    rows: tuple[int, ...]
    decay: str | None = None  # the name of the power law's exponent
    lengths: tuple[int, ...] = ()  # the path length of each ring
    size_rows: tuple[int, ...] = ()  # the rings' denominators, if they are averaged

    def derivatives(self, x: Floats, decay: float) -> list[Floats]:
        """Return the weighted rings, and two derivatives in the decay."""
        logs = np.log(self.lengths)
        weights = np.exp(-decay * logs) * (-logs) ** np.arange(3)[:, None]
        numerator = (weights @ x[:, self.rows]).swapaxes(0, 1)
        if not self.size_rows:
            return list(numerator)
        denominator = (weights @ x[:, self.size_rows]).swapaxes(0, 1)
        # The quotient rule, applied twice.
        inverse = ratio(1, denominator[0])
        value = numerator[0] * inverse
        first = (numerator[1] - value * denominator[1]) * inverse
        return [
            value,
            first,
            (numerator[2] - 2 * first * denominator[1] - value * denominator[2]) * inverse,
        ]


class Part(Record, tag="Part"):
    """exp(coefficients · modifiers), times the sum of rate × input if there are inputs."""

    name: str
    modifiers: dict[str, int]  # the row of each; row 0 is the intercept, or the site effect
    inputs: tuple[Input, ...] = ()


# The places of a rate and of its decay, then the input's first and second derivatives in the decay.
_DecayTerm: TypeAlias = tuple[int, int, Floats, Floats]


class _Piece(NamedTuple):
    """A part at some coefficients, with the places of its parameters."""

    rates: slice
    slopes: slice
    modifiers: Floats
    factor: Floats
    inputs: Floats | None
    mean: Floats
    decay_terms: list[_DecayTerm]


class Additive(Predictor, tag="Additive"):
    """Parameters run over the parts (rates, then modifiers), and end with the decays."""

    parts: tuple[Part, ...]  # the endemic one first
    centres: Floats  # taken from each feature before it modifies a part

    @cached_property
    def decays(self) -> list[str]:
        names = (source.decay for part in self.parts for source in part.inputs)
        return [name for name in dict.fromkeys(names) if name is not None]

    def parameters(self) -> list[Parameter]:
        parameters = []
        for part in self.parts:
            parameters += [Parameter(s.name, "slope", s.rows[0], lower=0) for s in part.inputs]
            for name, row in part.modifiers.items():
                if row:
                    limit = _RATE_SLOPE_LIMIT if part.inputs else _ENDEMIC_SLOPE_LIMIT
                    label = f"{part.name}:{name}"
                    parameters.append(Parameter(label, "slope", row, max_step=2, site_limit=limit))
                elif part.inputs:
                    parameters.append(Parameter(part.name, "effect", max_step=2))
                else:
                    parameters.append(Parameter(part.name, "intercept", max_step=2, scale="log"))
        return parameters + [
            Parameter(name, "decay", max_step=1, lower=0, upper=20) for name in self.decays
        ]

    def modifier_rows(self) -> dict[str, int]:
        """Return the row of each feature that modifies some part."""
        return {name: row for part in self.parts for name, row in part.modifiers.items() if row}

    def means(self, theta: Floats, x: Floats, offset: Floats | None) -> dict[str, Floats]:
        """Return each part of the mean; one that the model lacks is zero."""
        means = dict.fromkeys(("endemic", "own", "neighbor"), np.zeros_like(x[:, 0]))
        for part, rates, slopes in self._layout():
            means[part.name] = self._piece(part, rates, slopes, theta, x, offset).mean
        return means

    def eta(self, theta: Floats, x: Floats, offset: Floats | None) -> Floats:
        return np.log(sum(self.means(theta, x, offset).values()) + _TINY)

    def expand(self, theta: Floats, x: Floats, offset: Floats | None) -> Expansion:
        """Differentiate the mean, and divide by it to get the derivatives of its log."""
        pieces = [self._piece(*place, theta, x, offset) for place in self._layout()]
        mean = sum((piece.mean for piece in pieces), np.array(_TINY))
        size, inverse = theta.shape[1], 1 / mean
        jacobian, decays = np.empty((len(x), size, x.shape[2])), slice(pieces[-1].slopes.stop, size)
        jacobian[:, decays] = 0
        for piece in pieces:
            factor = inverse
            if piece.slopes.stop > piece.slopes.start:
                factor, share = piece.factor * inverse, (piece.mean * inverse)[:, None]
                np.multiply(piece.modifiers, share, out=jacobian[:, piece.slopes])
            if piece.inputs is not None:
                np.multiply(piece.inputs, factor[:, None], out=jacobian[:, piece.rates])
                for rate, decay, first, _ in piece.decay_terms:
                    jacobian[:, decay] += theta[:, rate, None] * factor * first

        def information(score: Floats, curvature: Floats) -> Floats:
            """Fill the lower triangle. The mean's second derivatives stay within a part."""
            # With eta = log μ and J = μ' / μ, the second derivative of eta is μ'' / μ - J J'. So
            # the information is Σ (curvature + score) J J' - Σ score μ'' / μ.
            lower, outer = np.zeros((len(x), size, size)), curvature + score

            def fill(rows: slice, columns: slice, left: Floats, weight: Floats) -> None:
                if rows.stop > rows.start and columns.stop:
                    lower[:, rows, columns] = weighted_gram(left, weight, jacobian[:, columns])

            fill(decays, slice(size), jacobian[:, decays], outer)
            for rates, slopes, modifiers, factor, _, part_mean, decay_terms in pieces:
                fill(rates, slice(rates.stop), jacobian[:, rates], outer)
                if slopes.stop > slopes.start:
                    fill(slopes, slice(rates.start), jacobian[:, slopes], outer)
                    within = part_mean * inverse * outer - score
                    fill(slopes, slice(rates.start, slopes.stop), modifiers, within)
                for rate, decay, first, second in decay_terms:
                    weight = score * factor * inverse
                    lower[:, decay, rate] -= np.vecdot(weight, first)
                    lower[:, decay, slopes] -= theta[:, rate, None] * matvec(
                        modifiers, weight * first
                    )
                    lower[:, decay, decay] -= theta[:, rate] * np.vecdot(weight, second)
            return np.where(np.tri(size, dtype=bool), lower, lower.mT)

        return Expansion(np.log(mean), jacobian, information)

    def start(self, blocks: list[Block], family: Family) -> Start:
        """Give the endemic part a fifth of the counts, and the others the rest."""
        size = len(self.parameters())
        blank = np.zeros((1, size))
        blank[:, size - len(self.decays) :] = _START_DECAY
        totals = np.concatenate([self._totals(block, blank) for block in blocks])
        totals = np.vstack([totals, totals.sum(axis=0)])
        theta, counts = np.repeat(blank, len(totals), axis=0), totals[:, :1] + 0.5
        theta[:, 0] = np.log(0.2 * ratio(counts[:, 0], totals[:, 1], 1))
        column = 2
        for part, rates, _ in list(self._layout())[1:]:
            shares = 0.5 ** np.arange(len(part.inputs))
            shares *= (0.6 if part.name == "own" else 0.2) / shares.sum()
            inputs = totals[:, column : column + len(shares)]
            theta[:, rates] = shares * ratio(counts, inputs + 0.5 * (inputs > 0))
            column += len(shares)
        return Start(theta[:-1], theta[-1], np.full(len(theta) - 1, 0.5))

    def centred(self, x: Floats) -> Floats:
        if not self.centres.any():
            return x
        centres = np.pad(self.centres, (0, x.shape[1] - len(self.centres)))
        return x - centres[:, None] * x[:, :1]

    def idle(self, theta: Floats) -> Mask:
        """A part whose rates are all zero is zero, whatever modifies it."""
        idle = super().idle(theta)
        for part, rates, slopes in self._layout():
            if part.inputs:
                is_slope = np.array(list(part.modifiers.values())) > 0
                idle[:, slopes] = is_slope & ~theta[:, rates].any(axis=1, keepdims=True)
        return idle

    def fold(self, theta: Floats) -> Floats:
        theta = theta.copy()
        for part, rates, slopes in self._layout():
            if part.inputs and 0 in part.modifiers.values():
                theta[:, rates] *= np.exp(theta[:, slopes.start, None])
                theta[:, slopes.start] = 0
        return theta

    def _totals(self, block: Block, theta: Floats) -> Floats:
        """Return each site's total count, exposure and inputs."""
        weight = block.weigh(np.ones_like(block.y))
        exposure = weight if block.offset is None else weight * np.exp(block.offset)
        sums = [np.stack([(weight * block.y).sum(axis=1), exposure.sum(axis=1)], axis=1)]
        pieces = (self._piece(*place, theta, block.x, None) for place in self._layout())
        sums += [matvec(piece.inputs, weight) for piece in pieces if piece.inputs is not None]
        return np.concatenate(sums, axis=1)

    def _layout(self) -> Iterator[tuple[Part, slice, slice]]:
        """Yield each part, with the places of its rates and of its modifiers' coefficients."""
        start = 0
        for part in self.parts:
            middle = start + len(part.inputs)
            yield part, slice(start, middle), slice(middle, middle + len(part.modifiers))
            start = middle + len(part.modifiers)

    def _piece(
        self,
        part: Part,
        rates: slice,
        slopes: slice,
        theta: Floats,
        x: Floats,
        offset: Floats | None,
    ) -> _Piece:
        places = list(part.modifiers.values())
        modifiers, factor = _take_rows(x, places), np.ones((1, 1))
        if self.centres[places].any():
            modifiers = modifiers - self.centres[places, None] * x[:, :1]
        if places:
            exponent = vecmat(theta[:, slopes], modifiers)
            if offset is not None and not part.inputs:
                exponent += offset
            factor = np.exp(np.minimum(exponent, _LARGEST_EXPONENT))
        if not part.inputs:
            return _Piece(rates, slopes, modifiers, factor, None, factor, [])
        inputs, decay_terms = (
            _take_rows(x, [source.rows[0] for source in part.inputs]),
            list[_DecayTerm](),
        )
        for place, source in enumerate(part.inputs):
            if source.decay is not None:
                decay = theta.shape[1] - len(self.decays) + self.decays.index(source.decay)
                inputs = inputs if decay_terms else inputs.copy()
                inputs[:, place], first, second = source.derivatives(x, theta[0, decay])
                decay_terms.append((rates.start + place, decay, first, second))
        mean = vecmat(theta[:, rates], inputs)
        if places:
            mean *= factor
        return _Piece(rates, slopes, modifiers, factor, inputs, mean, decay_terms)


def _take_rows(x: Floats, rows: list[int]) -> Floats:
    """Return some features, without a copy if they are adjacent."""
    if rows and rows == list(range(rows[0], rows[-1] + 1)):
        return x[:, rows[0] : rows[-1] + 1]
    return x[:, rows]
