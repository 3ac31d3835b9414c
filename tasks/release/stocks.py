"""The step that keeps a stock, such as employment, from being published as if it were a flow."""

import json

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import listed
from occasio.schemas.survey import Survey
from occasio.tasks.release.draft import Draft, ReleaseInputs


def refuse_summed_stocks(inputs: ReleaseInputs, draft: Draft) -> Draft:
    """Raises while a total may be a stock, or while a vintage takes a listed stock for a flow."""
    if inputs.stored:
        return draft
    refuse_unlisted_stocks(inputs.survey)
    stocks = inputs.survey.settings.estimates.stocks or ()
    if summed := [
        vintage.period
        for vintage in inputs.vintages
        if any(each.is_flow and name in stocks for name, each in vintage.settings.variables.items())
    ]:
        cause = f"The vintages of {listed(summed)} were made before estimates.stocks listed all the stocks"
        raise InputError(Problem("", cause, "Run the survey, and approve the latest period with `earlier`."))
    return draft


def refuse_unlisted_stocks(survey: Survey) -> None:
    """Raises if an amount looks like a stock, and would be added up, scaled to days or converted."""
    settings, estimates = survey.settings, survey.settings.estimates
    is_converted = settings.responses.first_day or settings.responses.currency
    at_risk = estimates.amounts if is_converted else estimates.totals * (settings.frequency != "annual")
    if estimates.stocks is None and (names := list(filter(estimates.may_be_stock, at_risk))):
        raise survey.setting_error(
            "estimates.stocks",
            f"is not set, but {listed(names)} may be a stock, which must not be added up over periods",
            f"Write stocks = {json.dumps(names, ensure_ascii=False)} under [estimates], with any other "
            "stock, or stocks = [] if there is none. Then run the survey.",
        )
