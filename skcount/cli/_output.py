"""Results as files, which never replace an input and never run as formulas."""

import os
import re
import sys
from argparse import Namespace
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from skcount.plotting import _canvas as canvas

_PARQUET = (".parquet", ".pq")
_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_FORMULA = re.compile(r"[=@\t\r]|[-+](?![\d.]+$)")


def check_outputs(options: Namespace) -> None:
    """Refuse, before any work is done, a file that must not or cannot be written."""
    taken = {"the input": options.file, "the table of neighbours": options.neighbors}
    for option, path in {"--out": options.out, "--plot": options.plot}.items():
        if path is None or str(path) == "-":
            continue
        for role, other in taken.items():
            if other is not None and _is_same_file(path, other):
                raise ValueError(f"{option} {path} would overwrite {role}. Choose another name.")
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"{option} {path} must name a file in a folder that exists.")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise ValueError(f"{option} {path} cannot be written: permission is denied.")
        taken[f"the file of {option}"] = path
    if _suffix(options.out) in (".xlsx", ".xls", ".ods", ".json"):
        raise ValueError(f"--out writes .csv, .tsv or .parquet, not {options.out.suffix}.")
    if _suffix(options.out) in _PARQUET and not (find_spec("pyarrow") or find_spec("fastparquet")):
        raise ImportError("Parquet needs pyarrow. Install it with: pip install pyarrow")
    if options.plot is not None:
        if _suffix(options.plot) not in _PICTURES:
            raise ValueError(f"--plot {options.plot} must end in one of {', '.join(_PICTURES)}.")
        canvas.pyplot().switch_backend("Agg")  # it needs no screen


def write_table(table: pd.DataFrame, path: Path | None) -> None:
    """Write a table in the format that its name says, or as CSV to standard output."""
    if _suffix(path) in _PARQUET:
        table.to_parquet(path, index=False)
        return
    texts = table.select_dtypes(exclude=["number", "datetime", "datetimetz", "bool"]).columns
    table = table.assign(**{name: table[name].map(_as_plain_text) for name in texts})
    sep = "\t" if _suffix(path) == ".tsv" else ","
    to_screen = path is None or str(path) == "-"
    table.to_csv(sys.stdout if to_screen else path, sep=sep, index=False, lineterminator="\n")
    sys.stdout.flush()


def write_plot(draw: Callable[[], Any], path: Path) -> None:
    """Save the figure of the axes that `draw` returns."""
    plt = canvas.pyplot()
    with plt.rc_context({"text.parse_math": False}):  # a site's name may hold dollar signs
        figure = draw().figure
        figure.savefig(path, dpi=150)
    plt.close(figure)


def _as_plain_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _is_same_file(path: Path, other: Path) -> bool:
    """See through links, relative paths and a redirected standard input."""
    if str(other) == "-":
        return path.exists() and os.path.samestat(path.stat(), os.fstat(0))
    if path.exists() and other.exists():
        return path.samefile(other)
    return path.resolve() == other.resolve()


def _suffix(path: Path | None) -> str:
    return "" if path is None else path.suffix.lower()
