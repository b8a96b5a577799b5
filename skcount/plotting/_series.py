"""Plots over time, with a panel for each site."""

from typing import Any

import numpy as np
import pandas as pd

from skcount.core.arrays import Floats, Ints
from skcount.inputs.labels import match_sites
from skcount.inputs.parameters import check_number, check_probabilities
from skcount.plotting import _canvas as canvas

_DEFAULT_SITES, _MOST_SITES = 4, 36
_PANEL = (7.5, 2.8)  # inches
_PARTS = {
    "endemic": ("Endemic", canvas.GREY),
    "own": ("Own past", canvas.SKY),
    "neighbor": ("Neighbours", canvas.ORANGE),
}


def plot_forecast(
    forecaster: Any,
    fh: Any = None,
    X: Any = None,
    *,
    sites: Any = None,
    y_true: Any = None,
    coverage: Any = (0.5, 0.9),
    history: int | None = None,
    ax: Any = None,
) -> np.ndarray:
    """Draw each site's latest counts, then its median forecast inside a fan of intervals.

    Parameters
    ----------
    forecaster : forecaster
        Any fitted forecaster of skcount.
    fh, X : optional
        The horizon and the covariates, as in `predict`.
    sites : label or list, optional
        Up to 36 sites to draw. By default, the four with the largest totals.
    y_true : Series or DataFrame, optional
        Counts that came later. Those within the horizon are drawn as dots.
    coverage : float or list of float, default (0.5, 0.9)
        The central intervals.
    history : int, optional
        How many past steps to show. By default four times the horizon, and at least 26.
    ax : Axes or array of Axes, optional
        One for each site.

    Returns
    -------
    ndarray of Axes
        One for each site.

    Examples
    --------
    >>> from skcount import NegativeBinomialCARForecaster
    >>> from skcount.datasets import load_measles
    >>> y = load_measles(n_sites=3).counts
    >>> model = NegativeBinomialCARForecaster(lags=2).fit(y[:-4])
    >>> axes = plot_forecast(model, [1, 2, 3, 4], sites=["London", "Liverpool"], y_true=y)
    >>> [ax.get_title() for ax in axes]
    ['London', 'Liverpool']
    """
    canvas.pyplot()
    _check_forecaster(forecaster, "_law", "plot_forecast needs a forecaster of skcount")
    counts, layout = forecaster._panel.counts, forecaster._layout
    widths = np.unique(check_probabilities("coverage", coverage))[::-1]
    largest = np.argsort(-np.nansum(counts, axis=1), kind="stable")[:_DEFAULT_SITES]
    chosen = np.sort(largest) if sites is None else _choose(sites, layout.sites)
    positions, n_times = forecaster._horizon(fh), counts.shape[1]
    usual = max(4 * (positions[-1] + 1 - n_times), n_times - positions[0], 26)
    past = _last_steps(n_times, history, usual)
    later, at = (counts[:, :0], positions[:0]) if y_true is None else layout.select(y_true)
    inside = (at >= n_times) & (at <= positions[-1])

    levels = np.r_[0.5, (1 - widths) / 2, (1 + widths) / 2].round(15)
    cells = chosen[:, None] + len(counts) * np.arange(len(positions))
    quantiles = forecaster._law(positions, X).ppf(levels[:, None], cells[:, None])

    before, ahead, after = (
        canvas.as_abscissa(layout.calendar.times(steps)) for steps in (past, positions, at[inside])
    )
    axes = canvas.panels(ax, len(chosen), _PANEL)
    for one, site, fan in zip(axes, chosen, quantiles, strict=True):
        dots = "." if len(past) <= 120 else None
        one.plot(before, counts[site, past], color=canvas.INK, lw=1, marker=dots, ms=4)
        one.lines[-1].set_label("Observed")
        _draw_fan(one, ahead, fan, widths)
        if inside.any():
            style = {"color": canvas.VERMILION, "ms": 3.5, "label": "Observed later"}
            one.plot(after, later[site, inside], "o", **style)
        _finish(one, _title(layout.sites[site]), ahead)
    _legend(axes, own_figure=ax is None)
    return axes


def plot_components(
    forecaster: Any, *, sites: Any = None, history: int | None = None, ax: Any = None
) -> np.ndarray:
    """Stack the endemic, own and neighbour parts of the fitted mean, under the observed counts.

    Parameters
    ----------
    forecaster : EndemicEpidemicForecaster
        A fitted one.
    sites : label or list, optional
        Up to 36 sites to draw. By default one panel shows the total, at each time, of the sites
        whose count and mean are known.
    history : int, optional
        How many of the latest steps to show. By default all.
    ax : Axes or array of Axes, optional
        One for each panel.

    Returns
    -------
    ndarray of Axes
        One for each panel.

    Examples
    --------
    >>> from skcount import EndemicEpidemicForecaster
    >>> from skcount.datasets import load_measles
    >>> model = EndemicEpidemicForecaster(neighbors="all").fit(load_measles(n_sites=5).counts)
    >>> plot_components(model, history=156)[0].get_title()
    'Total of 5 sites'
    """
    canvas.pyplot()
    _check_forecaster(
        forecaster, "components", "plot_components needs an EndemicEpidemicForecaster"
    )
    counts, layout = forecaster._panel.counts, forecaster._layout
    if not counts.size:
        raise ValueError("The forecaster has no counts to split. Give y to from_coefficients.")
    errors = layout.select(abs(forecaster.residuals("response")))[0]
    past = _last_steps(counts.shape[1], history, counts.shape[1])
    past = past[past >= np.isnan(errors).all(axis=0).argmin()]  # the first rows only supply lags
    table = forecaster.components()
    names = [name for name in _PARTS if name == "endemic" or table[name].any(axis=None)]
    series = np.array([counts, *(table[name].to_numpy().T for name in names)])[..., past]
    if sites is None and len(counts) > 1:
        known = ~np.isnan(series).any(axis=0)
        total = np.where(known.any(axis=0), series.sum(axis=1, where=known), np.nan)
        shown = [(f"Total of {len(counts):,} sites", total)]
    else:
        chosen = [0] if sites is None else _choose(sites, layout.sites)
        shown = [(_title(layout.sites[site]), series[:, site]) for site in chosen]

    times = canvas.as_abscissa(layout.calendar.times(past))
    labels, colors = zip(*(_PARTS[name] for name in names), strict=True)
    axes = canvas.panels(ax, len(shown), _PANEL)
    for one, (title, values) in zip(axes, shown, strict=True):
        one.stackplot(times, values[1:], labels=labels, colors=colors, lw=0)
        size = np.clip(40 / np.sqrt(len(past)), 1.5, 5)
        one.plot(times, values[0], "o", color=canvas.INK, ms=size, mew=0, label="Observed")
        _finish(one, title, times)
    _legend(axes, own_figure=ax is None)
    return axes


def _check_forecaster(forecaster: Any, method: str, need: str) -> None:
    if not hasattr(forecaster, method):
        advice = " Give its best_forecaster_." if hasattr(forecaster, "best_forecaster_") else ""
        raise TypeError(f"{need}, not a {type(forecaster).__name__}.{advice}")
    forecaster.check_is_fitted()


def _choose(wanted: Any, sites: pd.Index) -> Ints:
    """Return the positions of one label or several. A tuple may be one label of nested sites."""
    nested = isinstance(wanted, tuple) and wanted in sites.tolist()
    labels = [wanted] if nested or not pd.api.types.is_list_like(wanted) else list(wanted)
    if not 1 <= len(labels) <= _MOST_SITES:
        raise ValueError(
            f"sites names {len(labels):,} sites, but a figure holds from 1 to {_MOST_SITES}. "
            "Choose some, or map them all with plot_sites."
        )
    return match_sites(labels, sites, "sites")


def _last_steps(n_times: int, history: int | None, default: int) -> Ints:
    length = default if history is None else check_number("history", history, low=1, whole=True)
    return np.arange(max(n_times - length, 0), n_times)


def _draw_fan(ax: Any, times: np.ndarray, quantiles: Floats, widths: Floats) -> None:
    """Draw the median, then lower and upper ends by falling width. A single step gets bars."""
    single = len(times) == 1
    marker = "o" if len(times) <= 6 else None
    ax.plot(times, quantiles[0], color=canvas.BLUE, marker=marker, ms=4, label="Median forecast")
    for k, (width, lower, upper) in enumerate(
        zip(widths, *np.split(quantiles[1:], 2), strict=True)
    ):
        shade = 0.2 + 0.15 * k / max(len(widths) - 1, 1)
        style = {"color": canvas.BLUE, "alpha": shade, "label": f"{100 * width:g}% interval"}
        if single:
            ax.vlines(times, lower, upper, lw=9, **style)
        else:
            ax.fill_between(times, lower, upper, lw=0, **style)


def _title(site: Any) -> str:
    if isinstance(site, tuple):
        return ", ".join(map(str, site))
    return site if isinstance(site, str) else f"Site {site}"


def _finish(ax: Any, title: str, times: np.ndarray) -> None:
    top = max(ax.get_ylim()[1], 1.05)
    ax.set(title=title, ylabel="Count", ylim=(-0.02 * top, top))
    canvas.whole_ticks(ax.yaxis)
    canvas.label_times(ax, times)


def _legend(axes: np.ndarray, own_figure: bool) -> None:
    """Put one legend under a figure made here; in the user's figure, stay inside their axes."""
    handles, labels = axes[0].get_legend_handles_labels()
    style = {"frameon": False, "fontsize": "small"}
    if own_figure:
        axes[0].figure.legend(handles, labels, loc="outside lower center", ncols=5, **style)
    else:
        axes[0].legend(handles, labels, **style)
