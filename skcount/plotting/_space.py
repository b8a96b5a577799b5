"""Plots over space: sites on their coordinates, and lattices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skcount.core import scores
from skcount.core.arrays import Floats, Ints
from skcount.core.thinning.law import ThinnedLaw
from skcount.inputs.labels import match_sites, read_by_site
from skcount.inputs.parameters import check_choice, read_seed
from skcount.inputs.space.geometry import read_points
from skcount.inputs.space.grids import read_lattices
from skcount.inputs.space.neighbors import read_graphs
from skcount.inputs.tables.values import as_frame, read_numbers
from skcount.lattice import SINAR
from skcount.plotting import _canvas as canvas

_MOST_LINKS = 100_000
_MOST_NAMES = 12  # past this many sites, their names would collide
_PANEL = (6.0, 5.0)  # inches


def plot_sites(
    coordinates: Any,
    values: Any = None,
    *,
    neighbors: Any = None,
    scale: str = "auto",
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """Draw the sites on their coordinates, coloured by a value and joined to their neighbours.

    Parameters
    ----------
    coordinates : DataFrame or array
        As in `Neighbors.from_coordinates`. Up to 12 sites are named on the map.
    values : Series, dict or array, optional
        A number for each site, by label or else in order. A site without one is a cross.
    neighbors : Neighbors or list, optional
        As in the forecasters. Each linked pair gets a line, whatever its direction and weight.
    scale : {"auto", "linear", "log", "diverging"}, default "auto"
        The colour scale. "diverging" is centred on zero, and "auto" takes it for values of both
        signs. "log" allows zeros.
    label : str, optional
        The title of the colour bar. By default, the name of `values`.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from skcount import Neighbors
    >>> from skcount.datasets import load_measles
    >>> data = load_measles(n_sites=50)
    >>> near = Neighbors.from_coordinates(data.coordinates, k=3)
    >>> plot_sites(data.coordinates, data.population, neighbors=near, scale="log").get_xlabel()
    'Longitude (°)'
    """
    canvas.pyplot()
    from matplotlib.collections import LineCollection

    points, labels, axis_names, aspect = _read_map(coordinates)
    sites = pd.RangeIndex(len(points)) if labels is None else labels
    links = _links(neighbors, sites)
    numbers = None if values is None else _read_values(values, sites)
    colors = {} if numbers is None else canvas.color_scale(numbers, scale)
    (ax,) = canvas.panels(ax, 1, _PANEL)
    if len(links):
        width = np.clip(14 / np.sqrt(len(links)), 0.25, 1)
        ax.add_collection(LineCollection(list(points[links]), colors=canvas.GREY, lw=width))
    size = np.clip(3000 / len(points) ** 0.8, 3, 70)
    style = {"s": size, "zorder": 3, "linewidths": size / 140, "edgecolors": canvas.INK}
    if numbers is None:
        ax.scatter(*points.T, color=canvas.BLUE, **style)
    else:
        unknown = np.isnan(numbers)
        order = np.argsort(np.abs(numbers))[: (~unknown).sum()]  # the extremes go on top
        drawn = ax.scatter(*points[order].T, c=numbers[order], **colors, **style)
        canvas.add_color_bar(ax, drawn, numbers, label or _name_of(values))
        if unknown.any():
            ax.scatter(*points[unknown].T, size / 2, canvas.GREY, marker="x", label="Unknown")
            ax.legend(frameon=False)
    if labels is not None and len(labels) <= _MOST_NAMES:
        _name_sites(ax, labels, points)
    ax.set(xlabel=axis_names[0], ylabel=axis_names[1])
    ax.margins(0.08 if len(points) > _MOST_NAMES else 0.2)
    ax.ticklabel_format(useOffset=False)
    ax.set_aspect(aspect, adjustable="datalim")
    return ax


def plot_lattice(grid: Any, *, scale: str = "auto", label: str = "Count", ax: Any = None) -> Any:
    """Draw a grid of counts or other values, with row 0 at the top and unknown cells in grey.

    Parameters
    ----------
    grid : 2-D array or DataFrame
        The values. A frame's index and columns label the axes.
    scale : {"auto", "linear", "log", "diverging"}, default "auto"
        The colour scale, as in `plot_sites`.
    label : str, default "Count"
        The title of the colour bar.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from skcount.datasets import load_yeast
    >>> plot_lattice(load_yeast().counts).images[0].get_array().shape
    (20, 20)
    """
    plt, frame = canvas.pyplot(), as_frame(grid)
    if frame is not None and {"row", "col"} <= set(frame.columns):
        raise ValueError(
            "grid is a table of cells. Make it a grid with "
            ".pivot(index='row', columns='col', values='count')."
        )
    values = read_numbers(grid, "grid")
    if values.ndim != 2 or not values.size:
        raise ValueError(f"grid must have rows and columns, but has shape {values.shape}.")
    colors = canvas.color_scale(values, scale)
    cmap = plt.get_cmap(colors["cmap"]).with_extremes(bad=canvas.PALE)
    (ax,) = canvas.panels(ax, 1, _PANEL)
    squarish = max(values.shape) <= 2 * min(values.shape)
    drawn = ax.imshow(
        values, cmap, colors["norm"], aspect="equal" if squarish else "auto", origin="upper"
    )
    canvas.add_color_bar(ax, drawn, values, label)
    for k, axis in enumerate((ax.yaxis, ax.xaxis)):
        canvas.whole_ticks(axis)
        if frame is not None:
            names = dict(enumerate(frame.axes[k].to_flat_index().astype(str)))
            axis.set_major_formatter(lambda at, _, names=names: names.get(at, ""))
            if k and max(map(len, names.values())) > 4:
                axis.set_tick_params(labelrotation=90)
    ax.set(xlabel="Column", ylabel="Row")
    return ax


def plot_lattice_residuals(
    model: Any,
    grid: Any,
    *,
    covariates: Any = None,
    kind: str = "pearson",
    random_state: Any = None,
    ax: Any = None,
) -> Any:
    """Draw each cell's residual given its parents. Patches of one colour are what a model misses.

    Parameters
    ----------
    model : SINAR
        A fitted one.
    grid : 2-D array or DataFrame
        One grid of counts.
    covariates : dict, optional
        As in `SINAR.fit`.
    kind : {"pearson", "quantile", "response"}, default "pearson"
        Quantile residuals are randomised, and standard normal if the model is right.
    random_state : int or Generator, optional
        Their seed.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from skcount import SINAR
    >>> from skcount.datasets import load_yeast
    >>> grid = load_yeast().counts
    >>> low, high = plot_lattice_residuals(SINAR().fit(grid), grid).images[0].get_clim()
    >>> bool(low == -high)
    True
    """
    if not isinstance(model, SINAR):
        raise TypeError(
            f"model must be a SINAR, not a {type(model).__name__}. Draw the residuals of any other "
            "with plot_lattice(residuals, label='Residual')."
        )
    kind = check_choice("kind", kind, scores.RESIDUALS)
    (lattice, *_), _, several = read_lattices(grid)
    if several:
        raise ValueError("grid is a list of grids. Draw them one at a time.")
    flat = ThinnedLaw(model.predict_distribution(grid, covariates=covariates).sums)
    found = scores.residuals(flat, lattice.counts.ravel(), kind, read_seed(random_state))
    found = found.reshape(lattice.counts.shape)
    shown = found if lattice.axes is None else pd.DataFrame(found, *lattice.axes)
    return plot_lattice(shown, scale="diverging", label=f"{kind.capitalize()} residual", ax=ax)


def _read_map(coordinates: Any) -> tuple[Floats, pd.Index | None, list[str], float]:
    """Return plane points, their labels, the axes' names, and the aspect that keeps shapes."""
    points, labels, on_globe = read_points(coordinates)
    if on_globe:
        east = points[:, 0] + 1j * points[:, 1]
        # Longitudes run on from the middle of the sites, so the date line does not split them.
        middle = np.angle(east.sum())
        lon = middle + np.angle(east * np.exp(-1j * middle))
        lat = np.arctan2(points[:, 2], np.abs(east))
        aspect = 1 / max(np.cos(lat.mean()), 0.1)
        return np.degrees(np.c_[lon, lat]), labels, ["Longitude (°)", "Latitude (°)"], aspect
    if points.shape[1] < 2:
        raise ValueError("A map needs two coordinates. Give the columns lon and lat, or x and y.")
    names = [c for c in getattr(coordinates, "columns", []) if isinstance(c, str) and c != "site"]
    if len(names) < 2 or {"x", "y"} <= {name.strip().lower() for name in names}:
        names = ["x", "y"]
    return points[:, :2], labels, names, 1.0


def _name_sites(ax: Any, sites: pd.Index, points: Floats) -> None:
    """Write each name to the right of its site, or to the left if another site is in the way."""
    span = np.ptp(points, axis=0).max()
    for site, point in zip(sites, points, strict=True):
        right, up = (points - point).T
        blocked = ((right > 0) & (right < 0.3 * span) & (np.abs(up) < 0.04 * span)).any()
        offset, side = ((-7, 3), "right") if blocked else ((7, 3), "left")
        ax.annotate(str(site), point, offset, textcoords="offset points", ha=side, size="small")


def _read_values(values: Any, sites: pd.Index) -> Floats:
    """Return each site's value, or NaN if it has none. A value without a site is an error."""
    if isinstance(values, Mapping):
        values = pd.Series(values)
    if not isinstance(values, pd.Series):
        return read_by_site(values, sites, "values")
    at = match_sites(values.index, sites, "values", "Add its coordinates, or leave it out.")
    numbers = np.full(len(sites), np.nan)
    numbers[at] = read_by_site(values, sites[at], "values")
    return numbers


def _name_of(values: Any) -> str:
    name = getattr(values, "name", None)
    return name if isinstance(name, str) else "Value"


def _links(neighbors: Any, sites: pd.Index) -> Ints:
    """Return each linked pair of sites once, as an array (pairs, 2)."""
    n = len(sites)
    linked = sparse.csr_array((n, n))
    for graph in read_graphs(neighbors, sites):
        _check_links(n * (n - 1) if graph.weights is None else graph.weights.nnz)
        linked += sparse.csr_array(np.ones((n, n))) if graph.weights is None else graph.weights
    return np.column_stack(sparse.triu(linked + linked.T, k=1).nonzero())


def _check_links(n_links: int) -> None:
    if n_links > _MOST_LINKS:
        raise ValueError(
            f"neighbors has {n_links:,} links, and more than {_MOST_LINKS:,} would fill the map. "
            "Draw a sparser graph, such as the one that a power law was made from."
        )
