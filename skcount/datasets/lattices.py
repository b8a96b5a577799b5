"""Loaders of the lattices. Their sources and licences are in `data/NOTICE`."""

import numpy as np
from sklearn.utils import Bunch

from skcount.datasets.panels import _open


def load_yeast() -> Bunch:
    """Load Student's counts of yeast cells in the 400 squares of a haemocytometer.

    The table is from Student (1907), On the error of counting with a haemacytometer, Biometrika 5,
    351-360, and is in the public domain.

    Returns
    -------
    sklearn.utils.Bunch
        `counts` is a 20 x 20 array. Each square has sides of 1/20 mm.

    Examples
    --------
    >>> counts = load_yeast().counts
    >>> counts.shape, int(counts.sum())
    ((20, 20), 1872)
    """
    with _open("yeast_counts.npz") as file, np.load(file) as arrays:
        return Bunch(counts=arrays["counts"].astype(np.int64))
