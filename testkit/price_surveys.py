"""Small price surveys for the tests."""

import polars as pl

from occasio.cli.demos.producers import generate
from occasio.schemas.periods import CALENDARS
from occasio.tasks.history.continuity import open_history
from occasio.tasks.run.verification import altered_rows, checks

FRAME = "unit_id,group,item,size\na,food,bread,30\nb,food,bread,10\nc,food,milk,20\nd,wood,boards,40\n"


def priced(survey, *, sample_size=1000, frequency="monthly", strata=(), size="size", **prices):
    """By default a census, classified by group and item."""
    return survey.set(
        frequency=frequency,
        frame={"strata": list(strata), "size": size},
        design={"sample_size": sample_size},
        estimates={"totals": None, "domains": None},
        prices={"name": "ppi", "levels": ["group", "item"], **prices},
    )


def quotes(**prices):
    """A file's text from each unit's one price, or its prices by product. None leaves the unit out."""
    by_product = {unit: own if isinstance(own, dict) else {"x": own} for unit, own in prices.items() if own}
    rows = [
        f"{unit},{product},{price}\n" for unit, own in by_product.items() for product, price in own.items()
    ]
    return "unit_id,product,price\n" + "".join(rows)


def month(survey, period, frame=FRAME, **prices):
    """One period of the four units of `FRAME`, whose prices are 10 unless given."""
    survey.put("frames", period, frame)
    survey.put("responses", period, quotes(**{**dict.fromkeys("abcd", 10), **prices}))
    return survey


def periods(first, count, frequency="monthly"):
    return [CALENDARS[frequency].shift(first, step) for step in range(count)]


def producers(survey, wanted, count=60, seed=1):
    """Generated frames and a census's quotes for the `wanted` periods."""
    made = generate(wanted, count, seed)
    for period in wanted:
        survey.put("frames", period, made.frames[period[:4]].rename({"turnover": "size"}))
        survey.put("responses", period, made.quotes[period])
    return made


def series(survey, statistic="level", domain="all", column="estimate"):
    """Each period's latest figure."""
    rows = survey.query(
        f"SELECT period, statistic, domain, {column} FROM estimates WHERE estimator = 'direct'"
    )
    return {period: value for period, *what, value in sorted(rows, key=str) if what == [statistic, domain]}


def figures(survey):
    names = ["period", "domain", "statistic", "estimator", "estimate", "standard_error"]
    rows = survey.query(f"SELECT {', '.join(names)} FROM estimates ORDER BY ALL")
    return pl.DataFrame(rows, names, orient="row")


def differences(survey):
    """What `occasio verify` would report."""
    opened = survey.load()
    return altered_rows(opened.store) + [
        line for each in checks(opened, open_history(opened)) for line in each.run()
    ]
