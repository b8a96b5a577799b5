"""Parameters that take either one value or a collection of them."""

from collections.abc import Iterable
from typing import cast

import numpy as np


def is_collection(value: object) -> bool:
    """Return whether a value holds others. Text counts as one value."""
    return bool(np.iterable(value)) and not isinstance(value, str)


def as_list(value: object) -> list[object]:
    """Return the items of a collection, or a list of the one value."""
    return list(cast(Iterable[object], value)) if is_collection(value) else [value]
