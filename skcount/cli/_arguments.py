"""The command's options."""

from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path

from skcount import __version__

MODELS = {
    "auto": "AutoCountForecaster",
    "boosted": "BoostedCountForecaster",
    "seasonal": "SeasonalCountForecaster",
    "negative-binomial": "NegativeBinomialCARForecaster",
    "poisson": "PoissonCARForecaster",
    "endemic-epidemic": "EndemicEpidemicForecaster",
}


def make_parser() -> ArgumentParser:
    """Return the parser of `skcount` and its subcommands."""
    parser = ArgumentParser("skcount", description="Forecast the counts in a CSV or Parquet file.")
    parser.add_argument("--version", action="version", version=f"skcount {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    summary = "forecast the steps after the last count"
    forecast = commands.add_parser("forecast", help=summary, description=summary)
    add = forecast.add_argument
    add("--steps", type=_positive, default=1, metavar="N", help="the steps ahead (default: 1)")
    add("--model", choices=MODELS, default="auto", help="the forecaster (default: auto)")
    add("--quantiles", type=_levels, metavar="P,P", help="levels (default: .05,.25,.5,.75,.95)")
    add("--hub", metavar="TARGET", help="write a forecast hub's table, for this target")
    add("--reference-date", metavar="TIME", help="the hub's horizon 0 (default: the last time)")
    _add_shared(forecast)

    summary = "score forecasts of the latest counts, beside a seasonal baseline"
    backtest = commands.add_parser("backtest", help=summary, description=summary)
    add = backtest.add_argument
    add("--steps", type=_positive, default=1, metavar="N", help="score 1 to N steps ahead")
    add("--model", choices=MODELS, action="append", help="one to score; repeat it for several")
    first = backtest.add_mutually_exclusive_group().add_argument
    first("--origins", type=_positive, metavar="N", help="origins with all steps (default: 10)")
    first("--start", metavar="TIME", help="the first window's last time, or its number of rows")
    add("--every", type=_positive, default=1, metavar="N", help="the steps between origins")
    add("--refit", type=_positive, default=1, metavar="N", help="refit at every N-th origin")
    _add_shared(backtest)
    return parser


def _add_shared(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, help="a wide or long table, in CSV or Parquet; - for standard input")
    add("--out", type=Path, metavar="FILE", help="a .csv, .tsv or .parquet file for the result")
    add("--plot", type=Path, metavar="FILE", help="a .png, .svg or .pdf file for a picture")
    add("--quiet", action="store_true", help="show only warnings and errors")
    add("--traceback", action="store_true", help="show where in the code an error arose")

    add = parser.add_argument_group("the model").add_argument
    add("--season", type=float, action="append", metavar="STEPS", help="the length of a cycle")
    add("--neighbors", type=Path, metavar="FILE", help="a table with the columns source, target")
    add("--covariate", action="append", default=[], metavar="COLUMN", help="one known in advance")
    add("--seed", type=int, default=0, help="the seed of the simulations (default: 0)")
    add("--jobs", type=int, metavar="N", help="the number of workers; -1 for all cores")

    found = "These are found from the file, unless it can be read in two ways."
    add = parser.add_argument_group("the table", found).add_argument
    add("--time", action="append", metavar="COLUMN", help="the times; repeat it for year and week")
    add("--site", action="append", metavar="COLUMN", help="a long table's sites; may be repeated")
    counts = parser.add_mutually_exclusive_group().add_argument
    counts("--count", metavar="COLUMN", help="the one column of counts to forecast")
    counts("--events", action="store_true", help="count each row as one event; use with --freq")
    add("--ignore", action="append", default=[], metavar="COLUMN", help="a column to leave out")
    add("--freq", metavar="STEP", help="the time step, such as D, W-SAT or MS")
    add("--weeks", choices=["iso", "mmwr"], default="iso", help="how weeks are numbered")
    add("--absent", choices=["unknown", "zero"], default="unknown", help="a missing row's meaning")
    add("--blank", choices=["unknown", "zero"], default="unknown", help="an empty cell's meaning")
    add("--unknown", action="append", default=[], metavar="TEXT", help="marks an unknown count")
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y, or excel")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--sep", metavar="CHARACTER", help="the separator; 'tab' for a tab")
    add("--encoding", metavar="NAME", help="such as utf-8, cp1250 or shift_jis")
    add("--header", type=_positive, metavar="LINE", help="the line with the names of the columns")


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"give a whole number of 1 or more, not {text!r}")
    return int(text)


def _levels(text: str) -> list[float]:
    try:
        levels = [float(part) for part in text.split(",")]
    except ValueError:
        levels = []
    if not (levels and all(0 < level < 1 for level in levels)):
        raise ArgumentTypeError(f"give levels between 0 and 1, as in 0.1,0.5,0.9, not {text!r}")
    return levels
