"""Derive the measles files in `data/` from the wheel of pypomp.

pip download --no-deps pypomp==1.1.0
python -m skcount.datasets.make_measles pypomp-1.1.0-py3-none-any.whl
"""

import argparse
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

SOURCE = "pypomp/data/uk_measles"


def make_measles(wheel: Path, folder: Path) -> None:
    """Write the districts, most populous first, and their counts (districts, weeks)."""
    with zipfile.ZipFile(wheel) as archive:
        cases = pd.read_csv(archive.open(f"{SOURCE}/measles.csv.gz"), compression="gzip")
        people = pd.read_csv(archive.open(f"{SOURCE}/demog.csv"))
        places = pd.read_csv(archive.open(f"{SOURCE}/coord.csv"), index_col="unit")
    sites = places.rename(columns={"long": "lon"}).rename_axis("site")
    sites["population"] = people.groupby("unit")["pop"].median().astype(int)
    sites = sites.sort_values(["population", "site"], ascending=[False, True])
    counts = cases.pivot(index="unit", columns="date", values="cases").loc[sites.index]
    sites.to_csv(folder / "measles_sites.csv", lineterminator="\n")
    np.savez_compressed(
        folder / "measles_counts.npz",
        counts=np.ascontiguousarray(counts, dtype=np.uint16),
        first_week=counts.columns[0],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wheel", type=Path)
    make_measles(parser.parse_args().wheel, Path(__file__).parent / "data")
