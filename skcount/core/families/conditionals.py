"""A family with the values of its parameters in each cell of an array."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from skcount.core.arrays import Floats, Ints, Mask
from skcount.core.families.base import TRIALS, Family

_Index: TypeAlias = int | slice | Ints | Mask | None


@dataclass(frozen=True, eq=False, slots=True)
class Conditionals:
    """The laws of some counts, each given its past.

    `parameters` holds the family's arguments by name, each on its own scale and with the shape of
    `eta`. Indexing picks cells from all the arrays at once, so that the simulator, the chain and
    the mixtures need not know how many there are.
    """

    family: Family
    eta: Floats
    parameters: dict[str, Floats]

    @classmethod
    def of(cls, family: Family, eta: Floats, *arguments: Floats) -> "Conditionals":
        """Return the laws with the family's arguments in order, broadcast to one shape."""
        eta, *others = np.broadcast_arrays(eta, *arguments)
        return cls(family, eta, dict(zip(family.argument_names, others, strict=True)))

    @classmethod
    def empty(cls, family: Family, shape: Sequence[int]) -> "Conditionals":
        """Return room for laws, to be filled by assignment."""
        names = family.argument_names
        eta, *others = np.empty((1 + len(names), *shape))
        return cls(family, eta, dict(zip(names, others, strict=True)))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.eta.shape

    @property
    def arguments(self) -> tuple[Floats, ...]:
        """Eta and the parameters, in the order that the family's methods take them."""
        return self.eta, *self.parameters.values()

    @property
    def trials(self) -> Floats | None:
        return self.parameters[TRIALS] if self.family.bounded else None

    def map(self, function: Callable[[Floats], Floats]) -> "Conditionals":
        """Rearrange the cells, by applying one function to every array."""
        parameters = {name: function(values) for name, values in self.parameters.items()}
        return Conditionals(self.family, function(self.eta), parameters)

    def broadcast_to(self, shape: tuple[int, ...]) -> "Conditionals":
        if shape == self.shape:
            return self
        return self.map(lambda values: np.broadcast_to(values, shape))

    def __getitem__(self, cells: _Index | tuple[_Index, ...]) -> "Conditionals":
        return self.map(lambda values: values[cells])

    def __setitem__(self, cells: _Index | tuple[_Index, ...], laws: "Conditionals") -> None:
        for target, values in zip(self.arguments, laws.arguments, strict=True):
            target[cells] = values

    def log_pmf(self, y: Floats) -> Floats:
        return self.family.log_pmf(y, *self.arguments)

    def cdf(self, k: Floats) -> Floats:
        return self.family.cdf(k, *self.arguments)

    def moments(self) -> tuple[Floats, Floats]:
        return self.family.moments(*self.arguments)

    def sample(self, rng: np.random.Generator) -> Floats:
        return self.family.sample(rng, *self.arguments)
