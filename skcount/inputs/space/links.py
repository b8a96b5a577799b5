"""Sparse weight matrices from edge lists, matrices and other libraries' graphs.

Each reader returns the weights and the sites, which are None if the source has no labels.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from skcount.core.arrays import Floats, Ints
from skcount.inputs.labels import as_labels, check_unique, match_sites, read_sites, spelling_hint
from skcount.inputs.messages import name_some, show_label
from skcount.inputs.tables.values import Table, as_frame, read_numbers

Links: TypeAlias = tuple[sparse.csr_array, pd.Index | None]


def read_links(source: object) -> Links:
    """Read any supported description of a graph."""
    if (frame := as_frame(source)) is not None:
        is_edges = {"source", "target"} <= set(frame.columns)
        return read_edges(frame) if is_edges else read_matrix(frame)
    if isinstance(source, Mapping):
        return _read_adjacency(source)
    if hasattr(source, "adj") and hasattr(source, "is_directed"):
        return _read_networkx(source)
    if isinstance(getattr(source, "neighbors", None), Mapping) and hasattr(source, "weights"):
        return _read_libpysal(source)
    if sparse.issparse(source) or isinstance(source, np.ndarray | list | tuple):
        return read_matrix(source)
    raise TypeError(
        f"neighbors cannot be read from the type {type(source).__name__}. Give a frame with the "
        "columns source and target, a square matrix, a dict of lists, or a libpysal or networkx "
        "graph."
    )


def link(
    targets: Ints, sources: Ints, n_sites: int, weights: Floats | float = 1.0
) -> sparse.csr_array:
    """Return the matrix with W[target, source] = weight, without self-loops or stored zeros."""
    weights = np.broadcast_to(np.asarray(weights, dtype=float), np.shape(targets))
    keep = (targets != sources) & (weights != 0)
    pairs = (targets[keep].astype(np.int32), sources[keep].astype(np.int32))
    return sparse.csr_array((weights[keep], pairs), shape=(n_sites, n_sites))


def read_site_list(labels: object, n_sites: int | None = None) -> pd.Index:
    """Read distinct labels, of a given number if one is expected."""
    sites = as_labels(labels)
    check_unique(sites, "The list of sites")
    read_sites(sites)
    if n_sites not in (None, len(sites)):
        raise ValueError(f"There are {n_sites} sites but {len(sites)} labels. Give one for each.")
    return sites


def read_edges(
    edges: object,
    source: Hashable = "source",
    target: Hashable = "target",
    weight: Hashable = None,
    directed: bool = False,
    sites: Iterable[Hashable] | None = None,
) -> Links:
    """Read a frame with a row for each edge, or a list of pairs or of weighted triples."""
    frame = as_frame(edges)
    if frame is None:
        frame = _frame_of_edges(edges, [source, target, weight or "weight"])
    if weight is None and "weight" in frame.columns:
        weight = "weight"
    needed = [source, target] if weight is None else [source, target, weight]
    if absent := [name for name in needed if name not in frame.columns]:
        raise ValueError(
            f"The edges have no column {name_some(absent)}; they have {name_some(frame.columns)}. "
            "Name the columns with source=, target= and weight=."
        )
    ends = as_labels(frame[source].tolist() + frame[target].tolist())
    if sites is None:
        codes, sites = read_sites(ends)
        _refuse_mixed_types(sites)
    else:
        sites = read_site_list(sites)
        codes = match_sites(ends, sites, "the edges", "Add it to sites=, or drop its edges.")
    sources, targets = codes.reshape(2, len(frame))
    weights = np.ones(len(frame)) if weight is None else read_numbers(frame[weight], "The weight")
    if not directed:
        targets, sources, weights = np.r_[targets, sources], codes, np.tile(weights, 2)
    return _checked_link(targets, sources, weights, sites), sites


def _frame_of_edges(edges: object, names: list[Hashable]) -> pd.DataFrame:
    rows: list = list(edges) if isinstance(edges, Iterable) else [edges]
    widths = {len(row) if isinstance(row, tuple | list | np.ndarray) else 0 for row in rows}
    if widths not in (set(), {2}, {3}):
        raise TypeError(
            f"The edges have type {type(edges).__name__}. Give a DataFrame, or a list of "
            "(source, target) or of (source, target, weight)."
        )
    return pd.DataFrame([tuple(row) for row in rows], columns=names[: max(widths, default=2)])


def _refuse_mixed_types(sites: pd.Index) -> None:
    texts = [site for site in sites if isinstance(site, str)]
    if hint := spelling_hint([site for site in sites if not isinstance(site, str)], texts):
        raise ValueError(f"The neighbours name one site in two ways. {hint}")


def read_matrix(matrix: Table | sparse.sparray, sites: Iterable[Hashable] | None = None) -> Links:
    """Read a square array, sparse matrix or frame, whose columns may be in any order."""
    frame = as_frame(matrix)
    shape = np.shape(matrix)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(
            f"A matrix of neighbours must be square, but this has shape {shape}. For a list of "
            "edges, name the columns source and target, or use Neighbors.from_edges."
        )
    if frame is not None:
        labels, frame = _square_labels(frame)
        matrix, sites = frame, labels if sites is None else sites
    if sites is not None:
        sites = read_site_list(sites, shape[0])
    if not sparse.issparse(matrix):
        matrix = read_numbers(matrix, "The matrix of neighbours")
    entries = sparse.coo_array(matrix, dtype=float, copy=True)
    entries.sum_duplicates()
    names = pd.RangeIndex(shape[0]) if sites is None else sites
    return _checked_link(entries.row, entries.col, entries.data, names), sites


def _square_labels(frame: pd.DataFrame) -> tuple[pd.Index | None, pd.DataFrame]:
    """Return a square frame's labels, and the frame with its columns in the order of its rows."""
    rows, columns = (None if is_unlabelled(axis) else axis for axis in frame.axes)
    if rows is None or columns is None:
        return columns if rows is None else rows, frame
    rows, columns = read_site_list(rows), read_site_list(columns)
    order = match_sites(rows, columns, "the rows of the matrix", "Label rows and columns alike.")
    return rows, frame.iloc[:, order]


def is_unlabelled(index: pd.Index) -> bool:
    """Tell whether an index is only pandas' default numbering."""
    return (
        isinstance(index, pd.RangeIndex)
        and index.name is None
        and index.start == index.step - 1 == 0
    )


def _read_adjacency(adjacency: Mapping[Hashable, object]) -> Links:
    """Read {site: its sources}, where the sources are a list or a dict of weights."""
    edges = []
    for site, sources in adjacency.items():
        if isinstance(sources, str) or not isinstance(sources, Iterable):
            raise TypeError(
                f"The neighbours of site {show_label(site)} have type {type(sources).__name__}. "
                "Give a list of sites, or a dict of their weights."
            )
        weights = sources if isinstance(sources, Mapping) else dict.fromkeys(sources, 1.0)
        edges += [(source, site, weight) for source, weight in weights.items()]
    sites = as_labels(dict.fromkeys([*adjacency, *(edge[0] for edge in edges)]))
    _refuse_mixed_types(sites)
    return read_edges(edges, directed=True, sites=sites)


def _read_networkx(graph: Any) -> Links:
    """Read a graph in which an edge from u to v makes u a source of v."""

    def weight(edge: Mapping) -> float:
        parallel = edge.values() if graph.is_multigraph() else [edge]
        return sum(attributes.get("weight", 1.0) for attributes in parallel)

    incoming = graph.pred if graph.is_directed() else graph.adj
    return _read_adjacency(
        {site: {j: weight(edge) for j, edge in edges.items()} for site, edges in incoming.items()}
    )


def _read_libpysal(graph: Any) -> Links:
    neighbors, weights = graph.neighbors, graph.weights
    sites = getattr(graph, "id_order", neighbors)
    return _read_adjacency({s: dict(zip(neighbors[s], weights[s], strict=True)) for s in sites})


def _checked_link(
    targets: Ints, sources: Ints, weights: Floats, sites: pd.Index
) -> sparse.csr_array:
    """Link the pairs once each, refusing weights that are invalid or that disagree."""

    def describe(k: np.intp) -> str:
        return f"The link from {show_label(sites[sources[k]])} to {show_label(sites[targets[k]])}"

    invalid = ~(np.isfinite(weights) & (weights >= 0)) & (targets != sources)
    if invalid.any():
        k = invalid.argmax()
        raise ValueError(
            f"{describe(k)} has weight {weights[k]:g}. Give a positive number, or 0 for no link."
        )
    keys = targets.astype(np.int64) * len(sites) + sources
    _, first, pair = np.unique(keys, return_index=True, return_inverse=True)
    clash = (weights != weights[first][pair]) & (targets != sources)
    if clash.any():
        k = clash.argmax()
        raise ValueError(
            f"{describe(k)} has two weights, {weights[first[pair[k]]]:g} and {weights[k]:g}. Keep "
            "one, or use Neighbors.from_edges(..., directed=True) if the two directions differ."
        )
    return link(targets[first], sources[first], len(sites), weights[first])
