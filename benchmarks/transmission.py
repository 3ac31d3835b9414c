"""The Texas bars from a register to SDMX, by the turnover guide: `python -m benchmarks.transmission FOLDER`.

Only the office's own files are made here, and the commands do the rest. The deflators are generated, and so
are the back series' first seven months, without which it would be too short to adjust for the seasons.
"""

import shutil
import sys
from pathlib import Path

import polars as pl

from benchmarks.populations import DATA
from occasio.cli.main import execute

INFLATION = {"public": 0.03, "club": 0.01, "D": 0.02}
PERMITS = "code,parent\npublic,\nclub,\nD,\nMB,public\nRM,public\nN,club\nNB,club\nNE,club\n"
EDITS = {
    "# seed = 20260101": "seed = 2026",
    '# totals = ["turnover"]': 'totals = ["tax"]',
    '# domains = ["region"]': 'domains = ["permit_type", "region"]',
}
SETTINGS = """
[frame.format]
missing = [0]  # a bar of size 0 is new, and not small

[estimates.classifications]
permit_type = "permits.csv"

[release]
history = "history.csv"
deflators = "deflators.csv"
seasonal = "x13"
base = 2015
"""


def occasio(*arguments):
    print("$ occasio", *arguments, flush=True)
    assert execute(list(map(str, arguments))) == 0


def true_levels(bars):
    """Of all the bars, with those that opened after January's frame."""
    domains = (
        pl.lit("all"),
        "region=" + pl.col("region"),
        *("permit_type=" + pl.col(each) for each in ("permit_type", "sector")),
    )
    levels = pl.concat(bars.group_by("period", domain=each).agg(value=pl.sum("tax")) for each in domains)
    return levels.filter(pl.col("domain") != "permit_type=other").sort("period", "domain")


def write_office_files(bars, folder):
    """January's register serves the year. A bar with no return counts as zero."""
    for name in ("frames", "responses"):
        (folder / name).mkdir(parents=True)
    for (period,), rows in bars.filter(pl.col("period") >= "2015").group_by("period"):
        frame = bars.filter(period=f"{period[:4]}-01")["unit_id", "group_id", "permit_type", "region", "size"]
        frame.write_csv(folder / f"frames/{period[:4]}.csv")
        returns = frame.select("unit_id").join(rows["unit_id", "tax"], "unit_id", "left")
        returns.fill_null(0).write_csv(folder / f"responses/{period}.csv")
    period, levels = pl.col("period"), true_levels(bars).with_columns(variable=pl.lit("tax"))
    earlier = levels.filter(period.is_between(pl.lit("2015-01"), pl.lit("2015-07"))).with_columns(
        period.str.replace("2015", "2014"), pl.col("value") / 1.04
    )
    pl.concat([earlier, levels.filter(period <= "2015-03")]).write_csv(folder / "history.csv")
    deflators = [
        (each, "tax", f"permit_type={code}", round(100 * (1 + rise) ** (month / 12), 1))
        for month, each in enumerate(sorted({*earlier["period"], *levels["period"]}))
        for code, rise in INFLATION.items()
    ]
    columns = ["period", "variable", "domain", "value"]
    pl.DataFrame(deflators, columns, orient="row").write_csv(folder / "deflators.csv")
    (folder / "permits.csv").write_text(PERMITS)


def transmit(office, survey):
    """28 months at once, and then an ordinary month."""
    occasio("init", survey, "--frame", office / "frames/2015.csv", "--frequency", "monthly")
    settings = (survey / "survey.toml").read_text()
    for guess, wanted in EDITS.items():
        settings = settings.replace(guess, wanted)
    (survey / "survey.toml").write_text(settings + SETTINGS)
    for held_back in (shutil.ignore_patterns("2017-05.csv"), None):
        shutil.copytree(office, survey, ignore=held_back, dirs_exist_ok=True)
        occasio("check", survey)
        occasio("run", survey)
        occasio("approve", survey, "--earlier")
    occasio("export", survey, "--sdmx")


def beside_the_truth(bars, office, survey):
    """The errors of the survey's shown figures: in percent for a level, and in points for a change."""
    levels, deflators = true_levels(bars).with_columns(variable=pl.lit("tax")), office / "deflators.csv"
    in_base = pl.col("value").filter(pl.col("period").str.starts_with("2015")).mean().over("domain")
    prices = pl.read_csv(deflators).select("period", "domain", price=pl.col("value") / in_base)
    volumes = (
        levels.join(prices, ["period", "domain"])
        .group_by("period", "variable")
        .agg(value=(pl.col("value") / pl.col("price")).sum())
        .with_columns(domain=pl.lit("all"), variable=pl.lit("tax_volume"))
    )
    value, key = pl.col("value"), ["period", "variable", "domain"]
    changes = {
        name: 100 * (value / value.shift(lag) - 1).over("variable", "domain", order_by="period")
        for name, lag in (("percent_change", 1), ("year_percent_change", 12))
    }
    truth = pl.concat([levels, volumes], how="diagonal").select(*key, level=value, **changes)
    published = pl.read_csv(survey / "published/series.csv", infer_schema_length=None).drop_nulls("ci_low")
    rows = published.join(truth.unpivot(index=key, variable_name="statistic"), [*key, "statistic"])
    error = (pl.col("estimate") - value) / pl.when(statistic="level").then(value / 100).otherwise(1)
    return (
        rows.group_by("variable", "statistic", whole=pl.col("domain") == "all")
        .agg(
            figures=pl.len(),
            mean_error=error.mean(),
            mean_absolute_error=error.abs().mean(),
            coverage=value.is_between("ci_low", "ci_high").mean(),
        )
        .sort("variable", "statistic", "whole")
    )


def main(root):
    bars = pl.read_csv(DATA / "texas_bars.csv.gz", infer_schema=False).cast({"tax": float})
    write_office_files(bars, root / "office")
    transmit(root / "office", root / "bars")
    with pl.Config(tbl_rows=-1, float_precision=2):
        print(beside_the_truth(bars, root / "office", root / "bars"))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
