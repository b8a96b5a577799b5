"""The endemic-epidemic predictor: the log of a sum of three parts."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from skcount.core.arrays import Floats, matvec, ratio, vecmat
from skcount.core.blocks import Block
from skcount.core.families import Family
from skcount.core.predictors.base import Expansion, Parameter, Predictor, Start, weighted_gram
from skcount.core.state import Record

_TINY = 1e-100
_LARGEST_EXPONENT = 200.0
_START_DECAY = 2.0


class Input(Record):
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
        top = (weights @ x[:, self.rows]).swapaxes(0, 1)
        if not self.size_rows:
            return list(top)
        bottom = (weights @ x[:, self.size_rows]).swapaxes(0, 1)
        inverse = ratio(1, bottom[0])
        value = top[0] * inverse
        first = (top[1] - value * bottom[1]) * inverse
        return [value, first, (top[2] - 2 * first * bottom[1] - value * bottom[2]) * inverse]


class Part(Record):
    """exp(coefficients · modifiers), times the sum of rate × input if there are inputs."""

    name: str
    modifiers: dict[str, int]  # the row of each; row 0 is the intercept, or the site effect
    inputs: tuple[Input, ...] = ()


class Additive(Predictor):
    """Parameters run over the parts (rates, then modifiers), and end with the decays."""

    parts: tuple[Part, ...]  # the endemic one first
    centres: Floats  # taken from each feature before it modifies a part

    @cached_property
    def decays(self) -> list[str]:
        found = (source.decay for part in self.parts for source in part.inputs)
        return [name for name in dict.fromkeys(found) if name is not None]

    def parameters(self) -> list[Parameter]:
        found = []
        for part in self.parts:
            found += [Parameter(s.name, "slope", s.rows[0], lower=0) for s in part.inputs]
            for name, row in part.modifiers.items():
                if row:
                    found.append(Parameter(f"{part.name}:{name}", "slope", row, reach=2))
                else:
                    kind = "effect" if part.inputs else "intercept"
                    found.append(Parameter(part.name, kind, reach=2, logged=not part.inputs))
        return found + [
            Parameter(name, "decay", reach=1, lower=0, upper=20) for name in self.decays
        ]

    def means(self, theta: Floats, x: Floats, offset: Floats | None) -> dict[str, Floats]:
        """Return each part of the mean; one that the model lacks is zero."""
        found = dict.fromkeys(("endemic", "own", "neighbor"), np.zeros_like(x[:, 0]))
        for part, rates, slopes in self._layout():
            factor = self._factor(part, theta[:, slopes], x, offset)[0]
            if part.inputs:
                factor = factor * vecmat(theta[:, rates], self._inputs(part, theta, x)[0])
            found[part.name] = factor
        return found

    def eta(self, theta: Floats, x: Floats, offset: Floats | None) -> Floats:
        return np.log(sum(self.means(theta, x, offset).values()) + _TINY)

    def expand(self, theta: Floats, x: Floats, offset: Floats | None) -> Expansion:
        """Differentiate the mean; dividing by it at the end turns that into its log."""
        jacobian = np.empty((len(x), theta.shape[1], x.shape[2]))
        jacobian[:, theta.shape[1] - len(self.decays) :] = 0
        mean, modifiers, rings = np.full(x[:, 0].shape, _TINY), [], []
        for part, rates, slopes in self._layout():
            share, rows = self._factor(part, theta[:, slopes], x, offset)
            if part.inputs:
                inputs, bends = self._inputs(part, theta, x)
                np.multiply(inputs, share[:, None], out=jacobian[:, rates])
                for place, decay, first, second in bends:
                    rate = rates.start + place
                    jacobian[:, decay] += theta[:, rate, None] * share * first
                    rings.append((rate, decay, slopes, rows, share * first, share * second))
                share = vecmat(theta[:, rates], jacobian[:, rates])
            np.multiply(rows, share[:, None], out=jacobian[:, slopes])
            modifiers.append((slice(rates.start, slopes.stop), slopes, rows))
            mean += share
        jacobian *= 1 / mean[:, None]

        def information(score: Floats, curvature: Floats) -> Floats:
            bend = np.zeros((len(x), theta.shape[1], theta.shape[1]))  # its upper triangle counts
            for whole, slopes, rows in modifiers:
                bend[:, whole, slopes] = weighted_gram(rows, score, jacobian[:, whole]).mT
            for rate, decay, slopes, rows, first, second in rings:
                pull = score * first / mean
                bend[:, rate, decay] += pull.sum(axis=1)
                bend[:, slopes, decay] += theta[:, rate, None] * matvec(rows, pull)
                bend[:, decay, decay] += theta[:, rate] * (score * second / mean).sum(axis=1)
            return weighted_gram(jacobian, curvature + score) - np.triu(bend) - np.triu(bend, 1).mT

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
        sums += [matvec(self._inputs(part, theta, block.x)[0], weight) for part in self.parts[1:]]
        return np.concatenate(sums, axis=1)

    def _layout(self) -> Iterator[tuple[Part, slice, slice]]:
        """Yield each part, with the places of its rates and of its modifiers' coefficients."""
        start = 0
        for part in self.parts:
            middle = start + len(part.inputs)
            yield part, slice(start, middle), slice(middle, middle + len(part.modifiers))
            start = middle + len(part.modifiers)

    def _factor(
        self, part: Part, slopes: Floats, x: Floats, offset: Floats | None
    ) -> tuple[Floats, Floats]:
        """Return a part's exponential factor, and its modifiers."""
        places = list(part.modifiers.values())
        rows = _take_rows(x, places)
        if not places:
            return np.ones_like(x[:, 0]), rows
        if self.centres[places].any():
            rows = rows - self.centres[places, None] * x[:, :1]
        exponent = vecmat(slopes, rows)
        if offset is not None and not part.inputs:
            exponent += offset
        return np.exp(np.minimum(exponent, _LARGEST_EXPONENT)), rows

    def _inputs(
        self, part: Part, theta: Floats, x: Floats
    ) -> tuple[Floats, list[tuple[int, int, Floats, Floats]]]:
        """Return a part's inputs, and (input, parameter, two derivatives) for each with a decay."""
        inputs, bends = _take_rows(x, [source.rows[0] for source in part.inputs]), []
        for place, source in enumerate(part.inputs):
            if source.decay is not None:
                decay = theta.shape[1] - len(self.decays) + self.decays.index(source.decay)
                inputs = inputs if bends else inputs.copy()
                inputs[:, place], first, second = source.derivatives(x, theta[0, decay])
                bends.append((place, decay, first, second))
        return inputs, bends


def _take_rows(x: Floats, rows: list[int]) -> Floats:
    """Return some features, without a copy if they are adjacent."""
    if rows and rows == list(range(rows[0], rows[-1] + 1)):
        return x[:, rows[0] : rows[-1] + 1]
    return x[:, rows]
