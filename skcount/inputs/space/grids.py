"""Grids of counts, and the covariates that lie on them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeGuard

import numpy as np
import pandas as pd

from skcount.core.arrays import Floats
from skcount.inputs.messages import name_some, show_label
from skcount.inputs.tables.values import Where, as_frame, read_counts, read_numbers


class Lattice(NamedTuple):
    """One grid. NaN stands for unknown."""

    counts: Floats
    covariates: Floats  # (rows, columns, covariates)
    axes: list[pd.Index] | None  # the labels of a grid that came as a pandas frame


class Lattices(NamedTuple):
    """One or more grids with the same covariates."""

    grids: list[Lattice]
    names: list[str]  # of the covariates
    several: bool  # whether they came as a collection, even of one


def read_lattices(
    grid: object, covariates: object = None, names: list[str] | None = None
) -> Lattices:
    """Read a grid or a list of grids. With `names`, exactly those covariates are read, in order."""
    several = _is_collection(grid)
    given = list(grid) if _is_collection(grid) else [grid]
    layers = read_layers(covariates, names)
    if not given:
        raise ValueError("The list of grids is empty. Give at least one grid.")
    grids = []
    for k, one in enumerate(given):
        suffix = f" of lattice {k}" if several else ""
        counts = _read_grid(one, f"The grid{suffix}")
        axes = one.axes if isinstance(one, pd.DataFrame) else None
        own = {name: _pick(layer, k, len(given), name) for name, layer in layers.items()}
        grids.append(Lattice(counts, stack_layers(own, counts.shape, axes, suffix), axes))
    return Lattices(grids, list(layers), several)


def read_layers(covariates: object, names: list[str] | None = None) -> dict[str, object]:
    """Return covariates by name: all that are given, or else those in `names`."""
    if covariates is not None and not isinstance(covariates, Mapping):
        raise TypeError(
            "covariates must be a dict from each name to a grid of values, such as "
            f"{{'soil': soil}}; got {type(covariates).__name__}."
        )
    layers = {str(name): layer for name, layer in (covariates or {}).items()}
    if names is None:
        return layers
    if absent := [name for name in names if name not in layers]:
        raise ValueError(
            f"The model was fitted with the covariate {name_some(absent)}. "
            f"Give its values here too, as in covariates={{{absent[0]!r}: values}}."
        )
    return {name: layers[name] for name in names}


def stack_layers(
    layers: dict[str, object],
    shape: tuple[int, ...],
    axes: list[pd.Index] | None = None,
    suffix: str = "",
) -> Floats:
    """Return an array (rows, columns, covariates). A single number stands for every cell."""
    out = np.empty((*shape, len(layers)))
    for k, (name, layer) in enumerate(layers.items()):
        what = f"The covariate {name!r}{suffix}"
        _refuse_ragged(layer, what)
        if np.isscalar(layer):
            layer = np.full(shape, layer)
        if axes is not None and isinstance(layer, pd.DataFrame):
            layer = _align(layer, axes)
        values = read_numbers(layer, what)
        if values.shape != shape:
            raise ValueError(
                f"{what} has shape {values.shape}, but the grid has shape {shape}. "
                "Give one value for each cell."
            )
        out[..., k] = values
    return out


def refuse_fractional(counts: Floats, what: str, where: Where, remedy: str = "") -> None:
    """Refuse counts that are not whole, since they cannot be thinned."""
    if (fractional := counts > np.floor(counts)).any():
        cell = np.unravel_index(fractional.argmax(), fractional.shape)
        raise ValueError(
            f"{what} has {counts[cell]:.12g} at {where(*map(int, cell))}, which is not a whole "
            f"number. Thinning keeps or drops whole units: give counts, not rates.{remedy}"
        )


def describe_cells(axes: list[pd.Index] | None = None) -> Where:
    """Return a function that names a cell by its labels, or else by its position."""

    def where(*cell: int) -> str:
        labels = cell if axes is None else [axis[k] for axis, k in zip(axes, cell, strict=True)]
        parts = zip(("row", "column"), labels, strict=False)
        return ", ".join(f"{name} {show_label(label)}" for name, label in parts)

    return where


def _read_grid(grid: object, what: str) -> Floats:
    frame = as_frame(grid)
    if frame is not None and {"row", "col", "count"} <= set(frame.columns):
        raise ValueError(
            f"{what} is a table of cells, with the columns row, col and count. Make it a grid with "
            ".pivot(index='row', columns='col', values='count'), or give it to "
            "make_pipeline(LatticeLags(), INARRegressor())."
        )
    _refuse_ragged(grid, what)
    counts = read_counts(grid, what)
    if counts.ndim != 2:
        raise ValueError(
            f"{what} must have rows and columns, but has shape {counts.shape}. Reshape your data; "
            "a single transect is one row, with offsets=['left']."
        )
    if not counts.size:
        raise ValueError(
            f"{what} is empty: it has {counts.shape[0]} sample(s) and {counts.shape[1]} feature(s) "
            f"(shape={counts.shape}) while a minimum of 1 is required."
        )
    refuse_fractional(counts, what, describe_cells(None if frame is None else frame.axes))
    return counts


def _refuse_ragged(grid: object, what: str) -> None:
    if not _is_nested(grid):
        return
    lengths = [len(row) if _is_sized(row) else 1 for row in grid]
    for k, length in enumerate(lengths):
        if length != lengths[0] or _is_sized(grid[k]) != _is_sized(grid[0]):
            raise ValueError(
                f"{what} is ragged: row {k} has {length} cell(s) and row 0 has {lengths[0]}. "
                "Fill the places outside the field with NaN, so that all rows have one length."
            )


def _is_sized(value: object) -> TypeGuard[Sequence]:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes)


def _is_nested(value: object) -> TypeGuard[Sequence]:
    is_objects = isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1
    return is_objects or isinstance(value, list | tuple)


def _is_collection(value: object) -> TypeGuard[Sequence]:
    """Return whether a value is several grids rather than one."""
    if not (_is_nested(value) and len(value)):
        return getattr(value, "ndim", 0) == 3
    first = value[0]
    if isinstance(first, list | tuple):
        return bool(first) and _is_sized(first[0])
    return len(getattr(first, "shape", ())) == 2


def _pick(layer: object, k: int, n_lattices: int, name: str) -> object:
    """Return lattice k's part of a covariate, which is one for all or one for each."""
    if not (_is_collection(layer) or _is_nested(layer)):
        return layer
    has_number_each = n_lattices > 1 and not any(map(_is_sized, layer))
    if not (has_number_each or _is_collection(layer)):
        return layer
    if len(layer) != n_lattices:
        raise ValueError(
            f"The covariate {name!r} has {len(layer)} entries for {n_lattices} lattice(s). "
            "Give one grid or number for each lattice."
        )
    return layer[k]


def _align(layer: pd.DataFrame, axes: list[pd.Index]) -> pd.DataFrame:
    """Put a frame in the grid's order, along each axis on which they have the same labels."""
    for k, (own, wanted) in enumerate(zip(layer.axes, axes, strict=True)):
        if own.is_unique and len(own) == len(wanted) and set(own) == set(wanted):
            layer = layer.reindex(wanted, axis=k)
    return layer
