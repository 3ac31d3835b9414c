"""The pages of a ten-year-old survey of 600 domains: `python -m benchmarks.pages FOLDER`.

It is the office's survey with one variable. Its last month waits as a draft.
The folder keeps it for a second go.
"""

import sys
from functools import partial
from pathlib import Path

from starlette.applications import Starlette
from starlette.testclient import TestClient

from benchmarks.office import Office
from benchmarks.timed import best_of
from occasio.flows.server.session import prefect_session
from occasio.flows.web.app import page_routes
from occasio.flows.web.site import Site
from occasio.schemas.survey import load_survey
from testkit.price_surveys import periods
from testkit.series_surveys import approve

MONTHS = periods("2016-01", 120)


def grow(folder):
    office = Office(folder, variables=1, months=MONTHS)
    for period in MONTHS:
        office.survey.store(period=period)
        if period == MONTHS[-1]:
            approve(office.survey, reason="A benchmark")
        office.answer(period, office.survey.read(period)["unit_id"])
    office.survey.work()


def main(folder):
    if not folder.exists():
        grow(folder)
    name, last = load_survey(folder).name, MONTHS[-1]
    routes = page_routes(Site("", show_units=True), {name: str(folder / "survey.toml")}, "a:b")
    own = ("", "/series", "/series?domain=region=7", "/draft", "/published/", f"/{last}/review")
    with prefect_session(), TestClient(Starlette(routes=routes)) as client:
        for page in ("/surveys", *(f"/surveys/{name}{each}" for each in own), f"/reports/{name}/{last}"):
            seconds, answer = best_of(3, partial(client.get, page, auth=("a", "b")))
            answer.raise_for_status()
            print(f"{page}: {seconds:.2f} s, {len(answer.content) / 1e6:.1f} MB", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
