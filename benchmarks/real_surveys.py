"""Every period of the real populations through the flows: `python -m benchmarks.real_surveys FOLDER`."""

import sys
from pathlib import Path

import polars as pl

from benchmarks.populations import DATA
from occasio.cli.main import execute
from testkit.surveys import SurveyFolder

_MENDED = {"size": "size", "missing_size": "stratum-median", "min_size": 1}
SURVEYS = {
    "us_counties.csv.gz": {
        "frame": {"size": "size", "strata": ["stratum"]},
        "design": {"sample_size": 300},
        "estimates": {
            "totals": ["person_deaths", "live_births", "net_domestic_migration"],
            "domains": ["region"],
        },
    },
    "coal_mines.csv": {
        "frame": {**_MENDED, "min_size": 2000, "strata": ["mine_type"]},
        "design": {"sample_size": 180},
        "estimates": {"totals": ["production_tons", "employees"], "domains": []},
    },
    "ghgrp_facilities.csv.gz": {
        "frame": {**_MENDED, "min_size": 25_000, "strata": ["stratum"]},
        "design": {"sample_size": 600},
        "estimates": {"totals": ["co2e"], "domains": []},
    },
    "scanner_milk.csv": {
        "frequency": "monthly",
        "frame": {**_MENDED, "strata": ["stratum"]},
        "design": {"sample_size": 60},
        "estimates": {"totals": [], "indexes": ["price_relative"], "domains": []},
    },
}


def make(folder, file, capsys=None):
    """The survey of one file, and each period's population. Periods with no sizes at all are left out."""
    table = pl.read_csv(DATA / file, infer_schema=False)
    if "price" in table.columns:
        table = _with_price_relatives(table)
    periods = {rows["period"][0]: rows for rows in table.partition_by("period") if rows["size"].count()}
    survey = SurveyFolder(
        folder, capsys, **{"name": file.split(".")[0], "frequency": "annual", **SURVEYS[file]}
    )
    return survey.add(periods), periods


def truth(survey, period, population, variable):
    values = population.select("unit_id", y=pl.col(variable).cast(float)).drop_nulls()
    if variable != "price_relative":
        return values["y"].sum()
    sizes = survey.query(f"SELECT unit_id, size FROM frames WHERE period = '{period}'")
    weighted = values.join(pl.DataFrame(sizes, ["unit_id", "size"], orient="row"), on="unit_id")
    return weighted["size"].dot(weighted["y"]) / weighted["size"].sum()


def _with_price_relatives(table):
    """This month's price over last month's. An item that was not sold then is out of scope."""
    table = table.with_columns(month=pl.col("period").rank("dense"))
    earlier = table.select("unit_id", pl.col("month") + 1, before=pl.col("price").cast(float))
    table = table.join(earlier, on=["unit_id", "month"], how="left", maintain_order="left")
    status = pl.when(pl.col("before").is_null()).then(pl.lit("out_of_scope"))
    relative = 100 * pl.col("price").cast(float) / pl.col("before")
    return table.with_columns(price_relative=relative, status=status).drop("month", "before")


def texas(folder):
    """The Texas bars from 2015-01, on January's frame all year. A bar with no return counts as zero."""
    table = pl.read_csv(DATA / "texas_bars.csv.gz", infer_schema=False).filter(pl.col("period") >= "2015-01")
    months = {rows["period"][0]: rows for rows in table.sort("period").partition_by("period")}
    survey = SurveyFolder(
        folder,
        name="texas",
        frame={"size": "size_filled", "strata": ["sector"], "frequency": "annual"},
        design={"sample_size": 1000},
        rotation={"rate": 1 / 24},
        estimates={"totals": ["tax"], "domains": ["region"]},
    )
    for period, rows in months.items():
        frame = months[f"{period[:4]}-01"].select("unit_id", "sector", "region", "size_filled")
        survey.put("frames", period[:4], frame)
        answers = frame.select("unit_id").join(rows.select("unit_id", "tax"), on="unit_id", how="left")
        survey.put("responses", period, answers.fill_null("0"))
    return survey, months


def texas_beside_the_truth(survey, months):
    def totals(on_frame):
        levels = {}
        for period, rows in months.items():
            listed = rows.join(months[f"{period[:4]}-01"], on="unit_id", how="semi") if on_frame else rows
            levels[period] = listed["tax"].cast(float).sum()
        last, *earlier = reversed(levels.values())
        return {
            (max(months), "level"): last,
            (max(months), "percent_change"): 100 * (last / earlier[0] - 1),
            (max(months), "year_percent_change"): 100 * (last / earlier[11] - 1),
            ("2016-12", "year_total"): sum(level for period, level in levels.items() if period[:4] == "2016"),
        }

    series = pl.read_csv(survey.path / "output/series.csv").filter(domain="all", estimator="composite")
    everywhere = totals(on_frame=False)
    for (period, statistic), true in totals(on_frame=True).items():
        row = series.filter(period=period, statistic=statistic).row(0, named=True)
        yield (
            f"{period} {statistic}: {row['estimate']:,.2f} (SE {row['standard_error']:,.2f}), "
            f"truth {true:,.2f} on the frame and {everywhere[period, statistic]:,.2f} with the year's births"
        )


def main(root):
    for file in SURVEYS:
        survey, periods = make(root / file.split(".")[0], file)
        assert execute(["run", str(survey.path)]) == execute(["verify", str(survey.path)]) == 0
        last = max(periods)
        for row in survey.read(last, "estimates").filter(domain="all", statistic="level").rows(named=True):
            true = truth(survey, last, periods[last], row["variable"])
            print(f"{file} {last} {row['variable']} {row['estimator']}: ", end="")
            print(f"{row['estimate']:,.2f} (SE {row['standard_error']:,.2f}), truth {true:,.2f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
