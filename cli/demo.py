"""The command `demo`."""

from pathlib import Path

from occasio.cli.history import approve
from occasio.cli.run import run
from occasio.cli.terminal import progress, show, show_table


def demo(folder: Path = Path("occasio-demo"), /, *, prices: bool = False) -> None:
    """Run 14 months of a generated survey, release them, and print the published series beside the truth.

    Args:
        folder: Where to make the survey. A price index goes to occasio-demo-prices by default.
        prices: A producer price index, in place of a turnover survey.
    """
    from occasio.cli.demos.prices import Prices
    from occasio.cli.demos.scenario import PERIODS, play
    from occasio.cli.demos.turnover import Turnover

    scenario = Prices() if prices else Turnover()
    if prices and folder == Path("occasio-demo"):
        folder = Path("occasio-demo-prices")
    show(f"Generating {scenario.description} in {folder}, and surveying them from {PERIODS[0]}.")
    with progress("Writing the frames"):
        play(folder, scenario)
    # The approval comes first, since it would otherwise write every report a second time.
    show(f"\nThe returns up to {PERIODS[-1]} are in. This is `occasio approve {folder} --earlier`:")
    approve(folder, by="demo", earlier=True)
    show(f"\nThis is `occasio run {folder}`, which draws the next sample with Prefect:")
    run(folder)
    show()
    _compare(folder, scenario.true_levels(), places=2 if prices else 0)
    show(scenario.remark)
    show(f"The office's own report is {folder / 'output' / PERIODS[-1] / 'report.html'}.")
    show(f"Open {folder / 'published' / 'index.html'} to see the release as its readers do.")


def _compare(folder: Path, truth: dict[str, float], places: int) -> None:
    """The published figures beside the truth."""
    import polars as pl

    series = pl.read_csv(folder / "published" / "series.csv", infer_schema_length=None)
    rows = series.filter(domain="all", variable=pl.first("variable")).rows(named=True)
    found = {(row["statistic"], row["period"]): row for row in rows}

    def cells(statistic: str, period: str, true: float, style: str) -> list[str]:
        row = found[statistic, period]
        margin = max(row["ci_high"] - row["estimate"], row["estimate"] - row["ci_low"])
        return [format(true, style), format(row["estimate"], style), format(margin, style.lstrip("+"))]

    lines, levels = [], list(truth.values())
    for month, (period, level) in enumerate(truth.items()):
        line = [period, *cells("level", period, level, f",.{places}f")]
        if month >= 12:
            line += cells("year_percent_change", period, 100 * (level / levels[month - 12] - 1), "+.2f")
        lines.append(line)
    headings = ("Period", "Truth", "Estimate", "±", "On year, %: truth", "Estimate", "±")
    show_table("The published level, and change on a year before, with 95% margins", headings, lines)
