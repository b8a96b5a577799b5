"""The saved form of fitted state: plain data under a format version.

A saved model names no module but that of the estimator, so the others are free to move. The format
fixes the tag and the fields of each `Record`. To change either, raise `FORMAT_VERSION`
and add to `MIGRATIONS` a function that rewrites the older plain state.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, ClassVar, dataclass_transform

from scipy import sparse

FORMAT_VERSION = 1
MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}  # version n to n + 1

_VERSION_KEY = "_skcount_format"
_KIND_KEY = "_skcount_record"
_RECORDS: dict[str, type] = {}


@dataclass_transform(frozen_default=True, eq_default=False)
class Record:
    """A frozen dataclass that can be part of a saved model.

    It is saved under its `tag`, so the class may be renamed or moved. A user's subclass may leave
    the tag out, and is then saved under its name.
    """

    _tag: ClassVar[str]

    def __init_subclass__(cls, tag: str | None = None) -> None:
        super().__init_subclass__()
        cls._tag = tag or cls.__name__
        if _RECORDS.setdefault(cls._tag, cls).__module__ != cls.__module__:
            raise TypeError(f"Two records have the tag {cls._tag!r}; give the new one another.")
        _RECORDS[cls._tag] = dataclass(frozen=True, eq=False)(cls)


class Versioned:
    """Makes an object pickle as plain, versioned state."""

    def __getstate__(self) -> dict[str, Any]:
        return {_VERSION_KEY: FORMAT_VERSION, **_flatten(vars(self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop(_VERSION_KEY)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in format version {version} by a newer "
                f"skcount; this release reads up to version {FORMAT_VERSION}. Upgrade skcount."
            )
        for older in range(version, FORMAT_VERSION):
            state = MIGRATIONS[older](state)
        vars(self).update(_restore(state))


def _flatten(value: Any) -> Any:
    if isinstance(value, Record):
        parts = {field.name: getattr(value, field.name) for field in fields(value)}  # type: ignore[arg-type]
        return {_KIND_KEY: value._tag, **_flatten(parts)}
    if isinstance(value, sparse.csr_array):
        arrays = (value.data, value.indices, value.indptr)
        return {_KIND_KEY: "csr_array", "arrays": arrays, "shape": value.shape}
    return _map(_flatten, value)


def _restore(value: Any) -> Any:
    if not (type(value) is dict and _KIND_KEY in value):
        return _map(_restore, value)
    parts = _map(_restore, value)
    kind = parts.pop(_KIND_KEY)
    if kind == "csr_array":
        return sparse.csr_array(parts["arrays"], shape=parts["shape"])
    return _RECORDS[kind](**parts)


def _map(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply a function to the items of a built-in container, and leave anything else alone."""
    if type(value) is dict:
        return {key: function(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(function(item) for item in value)
    return value
