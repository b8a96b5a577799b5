"""Maps and lattices put each value in its place."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcount import SINAR, Neighbors, to_cells
from skcount.datasets import load_yeast
from skcount.plotting import plot_lattice, plot_lattice_residuals, plot_sites

PLACES = pd.DataFrame({"lat": [59.0, 60.0, 61.0], "lon": [-1.0, 2.0, 0.0]}, index=["a", "b", "c"])


def test_values_and_links_are_matched_by_label():
    links = Neighbors.from_edges([("c", "a")], directed=True)
    ax = plot_sites(PLACES, pd.Series({"c": 5.0, "a": -2.0}, name="change"), neighbors=links)
    lines, dots, unknown = ax.collections
    assert_allclose(lines.get_segments(), [[[-1, 59], [0, 61]]], atol=1e-9)
    assert_allclose(dots.get_offsets(), [[-1, 59], [0, 61]], atol=1e-9)
    assert_array_equal(dots.get_array(), [-2, 5])
    assert_allclose(unknown.get_offsets(), [[2, 60]])
    assert dots.get_clim() == (-5, 5)
    assert dots.colorbar.ax.get_ylabel() == "change"
    assert ax.get_aspect() == pytest.approx(2)  # a degree of longitude is half as long at 60°


def test_the_date_line_does_not_split_a_map():
    (dots,) = plot_sites(PLACES.assign(lon=[179, -179, 178])).collections
    assert np.ptp(np.asarray(dots.get_offsets())[:, 0]) == pytest.approx(3)


def test_plane_coordinates_keep_their_names_and_a_log_scale_shows_zero():
    places = PLACES.set_axis(["east", "north"], axis=1)
    ax = plot_sites(places, [0, 10, 1000], neighbors="all", scale="log")
    lines, dots = ax.collections
    assert (ax.get_xlabel(), ax.get_ylabel(), len(lines.get_segments())) == ("east", "north", 3)
    low, middle, high = dots.norm([0, 10, 100])
    assert low == 0
    assert high - middle == pytest.approx(1 - high)


@pytest.mark.parametrize("scale", ["auto", "log", "diverging"])
def test_one_site_with_a_zero_renders(scale):
    ax = plot_sites(PLACES[:1], [0], scale=scale)
    ax.figure.draw_without_rendering()
    assert np.isfinite(ax.collections[0].norm(0.0))
    assert ax.get_xlim()[0] < -1 < ax.get_xlim()[1]


def test_a_lattice_keeps_its_labels_and_gaps():
    grid = pd.DataFrame([[1, np.nan, 3], [4, 5, 6]], index=[10, 20], columns=list("xyz"))
    ax = plot_lattice(grid)
    assert_array_equal(ax.images[0].get_array().filled(np.nan), grid)
    assert [t.get_text() for t in ax.get_xticklabels() if t.get_text()] == ["x", "y", "z"]
    assert [t.get_text() for t in ax.get_yticklabels() if t.get_text()] == ["10", "20"]


def test_lattice_residuals_follow_the_model():
    grid = load_yeast().counts[:5, :7].astype(float)
    grid[0, 6] = np.nan
    model = SINAR.from_parameters([0.3, 0.2, 0.1], 2.0)
    parents, alpha = np.array([grid[1, 3], grid[2, 2], grid[1, 2]]), model.alpha_
    expected = (grid[2, 3] - 2 - parents @ alpha) / np.sqrt(2 + parents @ (alpha * (1 - alpha)))
    found = plot_lattice_residuals(model, grid).images[0].get_array()
    assert found[2, 3] == pytest.approx(expected)
    assert_array_equal(found.mask, np.isnan(grid))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plot_sites(PLACES, {"d": 1}), "'d' matches no site"),
        (lambda: plot_sites(PLACES, [1, 2]), "there are 3 sites"),
        (lambda: plot_sites(PLACES, [np.nan] * 3), "Every value is NaN"),
        (lambda: plot_sites(PLACES, [-1, 0, 1], scale="log"), "cannot show the value -1"),
        (lambda: plot_sites(PLACES[["lat"]]), "two coordinates"),
        (lambda: plot_sites(np.zeros((400, 2)), neighbors="all"), "159,600 links"),
        (lambda: plot_lattice([1, 2]), "rows and columns"),
        (lambda: plot_lattice(to_cells([[1, 2]])), "table of cells"),
        (lambda: plot_lattice_residuals(None, [[1]]), "must be a SINAR"),
        (lambda: plot_lattice_residuals(SINAR(), [[1]]), "not fitted"),
        (lambda: plot_lattice_residuals(SINAR(), np.ones((2, 2, 2))), "one at a time"),
    ],
)
def test_bad_input_is_refused_before_a_figure_is_made(plt, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
    assert not plt.get_fignums()
