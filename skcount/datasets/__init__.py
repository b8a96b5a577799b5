"""Small real data sets that ship with skcount."""

from skcount.datasets.panels import load_measles, load_rain

__all__ = ["load_measles", "load_rain"]
