"""The `offsets` parameter, and the names of the parents that it chooses."""

import re
from itertools import product
from numbers import Integral

import numpy as np

from skcount.core.arrays import Ints
from skcount.core.thinning.geometry import sweep_direction
from skcount.inputs.messages import name_some
from skcount.inputs.parameters import check_number
from skcount.specs.lists import as_list

PARENT_PREFIX = "parent_"
NO_PARENT = "parent_none"  # a column of zeros, so that an empty set of offsets still gives a table

_LONGEST = 100
_HIGHEST_ORDER = 6
_NAMED = {"above": (1, 0), "left": (0, 1), "diagonal": (1, 1), "below": (-1, 0), "right": (0, -1)}
_CORNERS = {
    "top-left": (1, 1),
    "top-right": (1, -1),
    "bottom-left": (-1, 1),
    "bottom-right": (-1, -1),
}


def read_offsets(offsets: object, one_sided: bool = True) -> Ints:
    """Return an array (n, 2). The parent of cell (i, j) at offset (k, l) is cell (i - k, j - l)."""
    if isinstance(offsets, str) and offsets in _CORNERS:
        return _quadrant(1) * _CORNERS[offsets]
    if isinstance(offsets, Integral):
        return _quadrant(check_number("offsets", offsets, 0, _HIGHEST_ORDER, whole=True))
    pairs = [_read_pair(item, offsets) for item in as_list(offsets)]
    if isinstance(offsets, set | frozenset):
        pairs.sort()  # A set has no order of its own, and the columns need a steady one.
    if repeated := {pair for pair in pairs if pairs.count(pair) > 1}:
        raise ValueError(f"offsets has {name_some(repeated)} more than once. Drop the repeats.")
    array = np.array(pairs, dtype=np.intp).reshape(-1, 2)
    if (0, 0) in pairs or (one_sided and sweep_direction(array) is None):
        raise ValueError(
            f"The offsets {pairs} are not one-sided: a cell would be its own ancestor, so they "
            "define no likelihood. Keep only parents that lie strictly to one side of a line "
            "through the cell, such as those towards one corner."
        )
    return array


def parent_names(offsets: Ints) -> list[str]:
    """Return the name of each parent's column."""
    words = {pair: word for word, pair in _NAMED.items()}
    return [PARENT_PREFIX + words.get((k, m), f"{k}_{m}") for k, m in offsets.tolist()]


def is_parent(name: str) -> bool:
    """Return whether `parent_names` can give a name."""
    return bool(re.fullmatch(rf"{PARENT_PREFIX}({'|'.join(_NAMED)}|-?\d+_-?\d+)", name))


def _quadrant(order: int) -> Ints:
    """Return the offsets up to an order, nearest first: above, left, diagonal, and so on."""
    pairs = sorted(product(range(order + 1), repeat=2), key=lambda p: (max(p), sum(p), p[1]))
    return np.array(pairs[1:], dtype=np.intp).reshape(-1, 2)


def _read_pair(item: object, offsets: object) -> tuple[int, int]:
    if isinstance(item, str) and item in _NAMED:
        return _NAMED[item]
    if len(parts := as_list(item)) != 2:
        raise ValueError(
            f"offsets must be a corner ({', '.join(map(repr, _CORNERS))}), an order, or a list of "
            f"pairs (rows back, columns back) and names ({', '.join(map(repr, _NAMED))}); "
            f"got {offsets!r}."
        )
    name = "Each part of a pair in offsets"
    k, m = (check_number(name, part, -_LONGEST, _LONGEST, whole=True) for part in parts)
    return k, m
