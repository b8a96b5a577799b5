"""The many ways of writing a linear hypothesis, read as R θ = r."""

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from typing import cast

import numpy as np
import pandas as pd
from scipy import sparse

from skcount.core.arrays import Floats
from skcount.core.inference import UNUSED, Estimates
from skcount.inputs.messages import name_some


def read_hypothesis(
    hypothesis: object, values: object, labels: pd.Index, estimates: Estimates
) -> tuple[sparse.csr_array, Floats]:
    """Return R and r of the hypothesis R θ = r."""
    shown = np.flatnonzero(estimates.status != UNUSED)
    identity = sparse.eye_array(len(labels), format="csr")
    rows: dict[Hashable, list[int]] = {}
    for position, label in zip(shown.tolist(), labels[shown], strict=True):
        rows[label] = [position]
        if isinstance(label, tuple):  # a term alone stands for it at every site
            rows.setdefault(label[-1], []).append(position)

    def find(label: Hashable) -> list[int]:
        if label not in rows:
            known = name_some(labels[shown])
            raise ValueError(f"{label!r} is not a parameter. Use a label of summary(): {known}.")
        return rows[label]

    if isinstance(hypothesis, pd.DataFrame) and _is_by_site(hypothesis, labels):
        cells = {(site, term): v for term in hypothesis for site, v in hypothesis[term].items()}
        absent = set(labels[estimates.status == UNUSED])
        hypothesis = {label: value for label, value in cells.items() if label not in absent}
    if isinstance(hypothesis, str) or (isinstance(hypothesis, tuple) and hypothesis in rows):
        hypothesis = [hypothesis]
    if isinstance(hypothesis, pd.DataFrame):
        columns = sparse.vstack([_row_sum(identity[find(label)]) for label in hypothesis.columns])
        matrix = sparse.csr_array(hypothesis.fillna(0).to_numpy(float)) @ columns
    elif isinstance(hypothesis, Mapping | pd.Series):
        pairs = [(row, value) for label, value in hypothesis.items() for row in find(label)]
        matrix, values = identity[[row for row, _ in pairs]], [value for _, value in pairs]
    elif (named := _as_labels(hypothesis)) is not None:
        matrix = identity[[row for label in named for row in find(label)]]
    else:
        array = _read_floats("The hypothesis", hypothesis)
        if array.ndim not in (1, 2) or array.shape[-1] != len(shown):
            raise ValueError(
                f"The hypothesis needs one entry for each of the {len(shown)} rows of summary(); "
                f"got shape {array.shape}."
            )
        matrix = identity[shown] if array.ndim == 1 else sparse.csr_array(array) @ identity[shown]
        values = array if array.ndim == 1 else values
    targets = _read_floats("values", values)
    if not matrix.shape[0] or targets.size not in (1, matrix.shape[0]):
        raise ValueError(f"Give one value, or one for each of the {matrix.shape[0]} restrictions.")
    return sparse.csr_array(matrix), np.broadcast_to(targets.ravel(), matrix.shape[0])


def _as_labels(hypothesis: object) -> list[Hashable] | None:
    """Return the labels in a collection of them, or None if it holds anything else."""
    if not np.iterable(hypothesis):
        return None
    items = list(cast(Iterable[Hashable], hypothesis))
    return items if all(isinstance(item, str | tuple) for item in items) else None


def _read_floats(name: str, values: object) -> Floats:
    with suppress(TypeError, ValueError):
        if np.isfinite(array := np.asarray(values, dtype=float)).all():
            return array
    raise ValueError(f"{name} must hold finite numbers; got {values!r}.")


def _is_by_site(frame: pd.DataFrame, labels: pd.Index) -> bool:
    """Return whether a frame has a row for each site and terms for columns, as `coef_` has."""
    if labels.nlevels == 1 or not all(isinstance(term, str) for term in frame.columns):
        return False
    return set(frame.index) == set(labels.unique(0)) - {"(all)"}


def _row_sum(rows: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(np.ones((1, rows.shape[0]))) @ rows
