"""Small real data sets that ship with skcount."""

from skcount.datasets.lattices import load_yeast
from skcount.datasets.panels import load_home_sales, load_measles, load_rain

__all__ = ["load_home_sales", "load_measles", "load_rain", "load_yeast"]
