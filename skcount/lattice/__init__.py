"""Integer autoregression for counts on a grid."""

from skcount.lattice._cells import to_cells
from skcount.lattice._lags import LatticeLags
from skcount.lattice._regressor import INARRegressor
from skcount.lattice._sinar import SINAR

__all__ = ["SINAR", "INARRegressor", "LatticeLags", "to_cells"]
