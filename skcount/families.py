"""Laws of a count given its past: those that skcount ships, and the base class for your own."""

from skcount.core.families import (
    BetaBinomial,
    Binomial,
    Derivatives,
    Family,
    FamilyParameter,
    NegativeBinomial,
    Poisson,
    PoissonLognormal,
)

__all__ = [
    "BetaBinomial",
    "Binomial",
    "Derivatives",
    "Family",
    "FamilyParameter",
    "NegativeBinomial",
    "Poisson",
    "PoissonLognormal",
]
