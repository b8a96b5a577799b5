"""Which sites are near each other: in space, on a grid, or along the paths of a graph."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

from skcount.core.arrays import Floats
from skcount.inputs.limits import check_pairs
from skcount.inputs.messages import name_some, warn
from skcount.inputs.space.links import is_unlabelled, link, read_site_list
from skcount.inputs.tables.values import as_frame, read_numbers

EARTH_RADIUS_KM = 6371.0088

_LONGITUDE = ("lon", "long", "lng", "longitude")
_LATITUDE = ("lat", "latitude")


def read_points(
    coordinates: object, degrees: bool | None = None
) -> tuple[Floats, pd.Index | None, bool]:
    """Return the points, their labels, and whether they were put on the globe, in kilometres.

    `degrees` says whether they are longitudes and latitudes. By default their names do.
    """
    frame = as_frame(coordinates)
    if frame is None:
        frame = pd.DataFrame(read_numbers(coordinates, "The coordinates"))
    if "site" in frame.columns:
        frame = frame.set_index("site")
    sites = None if is_unlabelled(frame.index) else read_site_list(frame.index)
    angles = _columns_named(frame, _LONGITUDE, _LATITUDE)
    named = _columns_named(frame, ("x",), ("y",), ("z",)) or _columns_named(frame, ("x",), ("y",))
    axes = angles or named or list(frame.columns)
    points = read_numbers(frame[axes], "The table of coordinates")
    if not points.size:
        raise ValueError("The coordinates are empty. Give a row for each site.")
    if (unknown := np.isnan(points).any(axis=1)).any():
        raise ValueError(
            f"The coordinates of site {name_some(frame.index[unknown])} are missing. Fill them "
            "in, or drop the row to leave the site without neighbours."
        )
    if degrees is None:
        degrees = bool(angles)
        if not angles and len(named) == 2 and _look_like_degrees(points):
            warn(
                "The coordinates x and y look like degrees, but are taken as points on a flat "
                "map. For longitude and latitude, pass degrees=True or name them lon and lat. "
                "Otherwise pass degrees=False."
            )
    if degrees and len(axes) != 2:
        raise ValueError(f"degrees=True needs two columns, but there are {name_some(axes)}.")
    return (_on_globe(points, frame.index) if degrees else points), sites, degrees


def _look_like_degrees(points: Floats) -> bool:
    """Tell whether points fit on the globe, and are not a small square or a grid from 0 or 1."""
    is_grid = (points % 1 == 0).all() and (np.abs(points.min(axis=0)) <= 1).all()
    return bool((np.abs(points) <= [360, 90]).all() and np.abs(points).max() > 12 and not is_grid)


def _columns_named(frame: pd.DataFrame, *spellings: tuple[str, ...]) -> list[Hashable]:
    """Return a column for each group of spellings, or nothing if one is absent.

    A spelling of several letters may also be one word of the name, as in "centroid_lat".
    """
    by_name: dict[str, Hashable] = {}
    for column in frame.columns:
        words = re.findall(r"[a-z]{3,}", str(column).lower())
        by_name = dict.fromkeys(words, column) | by_name | {str(column).strip().lower(): column}
    matches = [[by_name[name] for name in names if name in by_name] for names in spellings]
    columns = [candidates[0] for candidates in matches if candidates]
    return columns if len(set(columns)) == len(spellings) else []


def _on_globe(degrees: Floats, sites: pd.Index) -> Floats:
    if (outside := (np.abs(degrees) > [360, 90]).any(axis=1)).any():
        raise ValueError(
            f"The longitude or latitude of site {name_some(sites[outside])} is out of range. Give "
            "degrees, check that they are not swapped, or name projected coordinates x and y."
        )
    lon, lat = np.radians(degrees).T
    return (
        EARTH_RADIUS_KM * np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )


def chord(arc: float) -> float:
    """Return the straight distance through the Earth between the ends of a great-circle arc."""
    if arc >= np.pi * EARTH_RADIUS_KM:
        return 3 * EARTH_RADIUS_KM
    return 2 * EARTH_RADIUS_KM * np.sin(arc / (2 * EARTH_RADIUS_KM))


def nearest(points: Floats, k: int, sites: pd.Index | None) -> sparse.csr_array:
    """Link each point to its k nearest, with ties that do not depend on the order of the sites."""
    n = len(points)
    if k >= n:
        raise ValueError(f"k={k} needs at least {k + 1} sites, but there are {n}. Lower k.")
    check_pairs(n * k, f"k={k}", "Lower k.")
    order = np.arange(n) if sites is None else np.argsort([repr(site) for site in sites])
    closest = KDTree(points[order]).query(points[order], k + 1)[1]
    others = closest != np.arange(n)[:, None]
    others[others.all(axis=1), -1] = False  # among coincident points, one may not find itself
    return link(order.repeat(k), order[closest[others]], n)


def within(points: Floats, radius: float) -> sparse.csr_array:
    """Link the points that are at most `radius` apart."""
    tree = KDTree(points)
    check_pairs(tree.count_neighbors(tree, radius), "This radius", "Lower it, or use k instead.")
    first, second = tree.query_pairs(radius, output_type="ndarray").T
    return link(np.r_[first, second], np.r_[second, first], len(points))


def lattice(n_rows: int, n_cols: int, diagonals: bool) -> sparse.csr_array:
    """Link the touching cells of a grid, numbered row by row."""
    check_pairs(n_rows * n_cols * (8 if diagonals else 4), "This grid", "Use a coarser one.")
    cells = np.arange(n_rows * n_cols).reshape(n_rows, n_cols)
    pairs = [(cells[1:], cells[:-1]), (cells[:, 1:], cells[:, :-1])]
    if diagonals:
        pairs += [(cells[1:, 1:], cells[:-1, :-1]), (cells[1:, :-1], cells[:-1, 1:])]
    first, second = np.hstack([np.stack([a.ravel(), b.ravel()]) for a, b in pairs])
    return link(np.r_[first, second], np.r_[second, first], cells.size)


def path_lengths(weights: sparse.csr_array, max_order: int | None) -> sparse.csr_array:
    """Return the fewest steps from each source to each site, for paths of up to `max_order`."""
    n = weights.shape[0]
    step = sparse.csr_array(weights != 0, dtype=float)
    if max_order is None:
        check_pairs(n * n, "A power law over all paths", "Set max_order.")
        lengths = shortest_path(step, method="D", unweighted=True)
        return sparse.csr_array(np.nan_to_num(lengths, copy=False, posinf=0))
    itself = sparse.eye_array(n, format="csr")
    lengths, frontier = step + itself, step
    for order in range(2, max_order + 1):
        most = np.minimum(frontier @ np.diff(step.indptr) + np.diff(lengths.indptr), n).sum()
        check_pairs(most, f"Paths of {order} steps", "Use a lower order.")
        arrivals = (frontier @ step).sign()
        frontier = arrivals - arrivals.multiply(lengths.sign())
        if not frontier.count_nonzero():
            break
        lengths = lengths + order * frontier
    return lengths - itself
