"""The lag design: one definition for the transformer, the fit and the simulator."""

from skcount.core.design.terms import Design, Term

__all__ = ["Design", "Term"]
