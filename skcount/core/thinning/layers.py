"""The autocovariance of a lattice whose memory is too long for a two-dimensional transform.

Along its sweep direction the lattice is a stack of layers, each of which depends only on earlier
ones. A Fourier transform across the layers leaves one autoregression for each frequency, whose
autocovariance is exact however slowly it decays.
"""

from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import fft

from skcount.core.arrays import Floats, Ints
from skcount.core.thinning.geometry import sweep_direction

_MOST_ENTRIES = 2**24  # layers that a cell reaches back, times the frequencies
_MOST_WORK = 2**32
_FADED = 1e-6  # a correlation this small a quarter of the way round is nothing at three quarters


def autocovariance(alpha: Floats, offsets: Ints, lags: Ints) -> Floats:
    """Return the covariance at each of some lags (n, 2), if the errors have variance 1."""
    axes = _layer_axes(offsets)
    (back, aside), (layers, places) = axes @ offsets.T, axes @ lags.T
    # A lag and its opposite have the same covariance.
    layers, places = np.abs(layers), np.where(layers < 0, -places, places)
    drift = np.abs(aside / back).max() * (layers.max() + back.max())
    width = fft.next_fast_len(int(4 * (np.abs(places).max() + drift)) + 64, real=True)
    # The transform wraps each layer round, so a layer must be wide enough to forget itself.
    while True:
        _check_size(int(back.max()), int(layers.max()), width)
        own = next(_by_layer(alpha, back, aside, width))
        if np.abs(own[width // 4 : width // 2]).max() < _FADED * own[0]:
            break
        width *= 2
    found = np.empty(len(lags))
    for layer, values in enumerate(islice(_by_layer(alpha, back, aside, width), layers.max() + 1)):
        found[layers == layer] = values[places[layers == layer]]
    return found


def _layer_axes(offsets: Ints) -> Ints:
    """Return the whole matrix, of determinant 1 or -1, that gives a cell's layer and its place."""
    along = sweep_direction(offsets)
    assert along is not None
    radius = int(np.abs(along).max())
    candidates = np.indices((2 * radius + 1,) * 2).reshape(2, -1).T - radius
    across = candidates[np.abs(candidates @ [along[1], -along[0]]) == 1]
    return np.array([along, across[np.abs(across @ offsets.T).max(axis=1).argmin()]])


def _check_size(order: int, n_layers: int, width: int) -> None:
    if order * width > _MOST_ENTRIES or order * (order + n_layers) * width > _MOST_WORK:
        raise ValueError(
            "The lattice's memory is too long for its autocorrelation to be found. Use shorter "
            "offsets, or alphas with a smaller sum."
        )


def _by_layer(alpha: Floats, back: Ints, aside: Ints, width: int) -> Iterator[Floats]:
    """Yield a cell's covariance with every place in its own layer, then in the next, and so on."""
    frequencies = 2 * np.pi * fft.rfftfreq(width)
    coefficients = np.zeros((back.max(), len(frequencies)), dtype=complex)
    np.add.at(coefficients, back - 1, alpha[:, None] * np.exp(-1j * np.outer(aside, frequencies)))
    return (fft.irfft(spectrum, width) for spectrum in _autocovariances(coefficients))


def _autocovariances(coefficients: Floats) -> Iterator[Floats]:
    """Yield lags 0, 1, 2 and so on, of complex autoregressions with coefficients (order, n).

    Levinson's recursion, run backwards, gives the partial autocorrelations. Run forwards again, it
    gives the best predictor of each order, and with it the next autocovariance.
    """
    partials = []
    while len(coefficients):
        partials.append(last := coefficients[-1].copy())
        rest = coefficients[:-1]
        coefficients = (rest + last * rest[::-1].conj()) / (1 - np.abs(last) ** 2)
    recent = deque([1 / np.prod(1 - np.abs(partials) ** 2, axis=0)], maxlen=len(partials))
    while True:
        yield recent[0]
        if partials:
            last = partials.pop()
            coefficients = np.vstack([coefficients - last * coefficients[::-1].conj(), last])
        recent.appendleft((coefficients * np.array(recent)).sum(axis=0))
