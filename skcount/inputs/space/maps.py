"""Neighbours from the polygons or points of a GeoPandas frame.

Shapely is imported only once such a frame is at hand, and then it is installed already.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skcount.inputs.limits import check_pairs
from skcount.inputs.messages import name_some, warn
from skcount.inputs.space.links import is_unlabelled, link, read_site_list
from skcount.inputs.tables.values import comes_from


class Shapes(NamedTuple):
    """A Shapely geometry for each site. `in_degrees` is None if the frame has no CRS to tell."""

    geometries: np.ndarray
    labels: pd.Index
    in_degrees: bool | None

    @property
    def sites(self) -> pd.Index | None:
        return None if is_unlabelled(self.labels) else self.labels

    def centres(self) -> pd.DataFrame:
        """Return the coordinates of the points, or of the polygons' centroids."""
        import shapely

        coordinates = shapely.get_coordinates(shapely.centroid(self.geometries))
        return pd.DataFrame(coordinates, self.labels, ["x", "y"])

    def touching(self, corners: bool, tolerance: float) -> sparse.csr_array:
        """Link the polygons that share a stretch of border or, with `corners`, even a point."""
        import shapely

        if (are_points := shapely.get_dimensions(self.geometries) == 0).any():
            raise ValueError(
                f"Site {name_some(self.labels[are_points])} is a point, and points have no "
                "borders. Give k, the number of neighbours, or a radius."
            )
        # Real maps have rings that cross themselves, on which an intersection would fail.
        polygons = shapely.make_valid(self.geometries)
        widened = shapely.buffer(polygons, tolerance) if tolerance else polygons
        first, second = shapely.STRtree(polygons).query(widened, predicate="intersects")
        check_pairs(len(first), "This map", "Lower the tolerance.")
        first, second = first[first < second], second[first < second]
        if not corners:
            shared = shapely.intersection(widened[first], polygons[second])
            # A widened corner overlaps its neighbour in a patch whose outline is under 8 widths.
            has_border = shapely.length(shared) > 8 * tolerance
            first, second = first[has_border], second[has_border]
        weights = link(np.r_[first, second], np.r_[second, first], len(polygons))
        if (islands := np.diff(weights.indptr) == 0).any():
            warn(
                f"Site {name_some(self.labels[islands])} touches no other, so it has no "
                "neighbours. If the map has thin gaps, set a tolerance; for islands, use k."
            )
        return weights


def has_geometry(frame: object) -> bool:
    """Tell whether an object is a GeoPandas frame or series."""
    return comes_from(frame, "geopandas")


def read_shapes(frame: pd.DataFrame | pd.Series, site: Hashable | None) -> Shapes:
    """Read a GeoDataFrame or GeoSeries, labelled by a column or else by its index."""
    if not has_geometry(frame):
        raise TypeError(
            f"The geometry has type {type(frame).__name__}. Give a GeoPandas GeoDataFrame or "
            "GeoSeries, or use Neighbors.from_coordinates."
        )
    columns = getattr(frame, "columns", [])
    if site is not None and site not in columns:
        raise ValueError(f"site={site!r} must name a column, but there are {name_some(columns)}.")
    site = "site" if site is None and "site" in columns else site
    labels, shapes = read_site_list(frame.index if site is None else frame[site]), frame.geometry
    if not len(shapes):
        raise ValueError("The geometry is empty. Give a row for each site.")
    geometries = shapes.to_numpy()
    if any(absent := [shape is None or shape.is_empty for shape in geometries]):
        raise ValueError(
            f"Site {name_some(labels[absent])} has no geometry. Fill it in, or drop the row to "
            "leave the site without neighbours."
        )
    return Shapes(geometries, labels, None if shapes.crs is None else shapes.crs.is_geographic)
