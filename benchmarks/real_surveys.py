"""Every period of the real populations through the flows: `python -m benchmarks.real_surveys FOLDER`."""

import sys
from pathlib import Path

import polars as pl

from benchmarks.populations import DATA
from occasio.cli.main import execute
from tests.surveys import SurveyFolder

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
