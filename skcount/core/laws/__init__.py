"""Predictive laws of many counts at once. Each count is a cell, numbered from 0."""

from skcount.core.laws.base import Law, Seed, Tabulated
from skcount.core.laws.combined import Averaged, Stacked, stack
from skcount.core.laws.mixture import Mixture

__all__ = ["Averaged", "Law", "Mixture", "Seed", "Stacked", "Tabulated", "stack"]
