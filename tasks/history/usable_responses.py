"""Which stored responses and settings a draw or an estimate rests on."""

from dataclasses import replace

from occasio.methods.scheme_table import SCHEMES
from occasio.schemas.settings import Settings
from occasio.schemas.settings.estimates import EstimateSettings
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Draw, ResponseSet, Vintage
from occasio.sql.history import History


def usable_responses(history: History, draw: Draw, minimum_rate: float) -> ResponseSet | None:
    """A period's latest responses that are complete enough, or that were published already."""
    published = {vintage.responses[-1] for vintage in history.vintages if vintage.draw == draw.entry}
    for each in reversed(history.responses_to(draw)):
        if each.entry in published or is_enough(each.response_rate, minimum_rate):
            return each
    return None


def is_enough(response_rate: float, minimum_rate: float) -> bool:
    return response_rate >= minimum_rate and response_rate > 0


def basis_of(history: History, draw: Draw, window: int, minimum_rate: float) -> list[ResponseSet]:
    """The responses that a period's estimates use, oldest first; none while it has to wait."""
    scheme = SCHEMES[draw.settings.rotation.scheme]
    basis: list[ResponseSet] = []
    for each in reversed(history.lineage(draw)[-scheme.window(window) :]):
        if not continues(each.settings, draw.settings):
            break
        if (responses := usable_responses(history, each, minimum_rate)) is not None:
            basis.insert(0, responses)
        elif each is draw or (draw.phase == 2 and each.entry == draw.previous_draw):
            return []
    return basis


def as_estimated(survey: Survey, vintage: Vintage | None) -> Survey:
    """The survey with a period's own method, which it keeps until someone asks for a revision."""
    if vintage is None:
        return survey
    now, then = survey.settings, vintage.settings
    responses = now.responses.model_copy(update={"nonrespondents": then.responses.nonrespondents})
    estimates = _with_present_stocks(then.estimates, now.estimates)
    kept = {"estimates": estimates, "prices": then.prices, "responses": responses}
    return replace(survey, settings=now.model_copy(update=kept))


def _with_present_stocks(then: EstimateSettings, now: EstimateSettings) -> EstimateSettings:
    """To be a stock is a fact about a variable and no method, so it holds for every period."""
    if now.stocks is None:
        return then
    stocks = [name for name in then.amounts if name in ((now if name in now.amounts else then).stocks or ())]
    return then.model_copy(update={"stocks": tuple(stocks)})


def estimated_otherwise(before: Settings, now: Settings) -> bool:
    """Whether the same responses file might give other estimates if a revision were asked for."""
    methods = [(each.estimates.model_dump(exclude={"stocks"}), each.prices) for each in (before, now)]
    return methods[0] != methods[1] or _reading(before) != _reading(now)


def why_read_again(history: History, vintage: Vintage, now: Settings) -> str | None:
    """The reason to read a period's file again unasked, if any. `now` is from `as_estimated`."""
    then = vintage.settings
    if set(then.estimates.stocks or ()) != set(now.estimates.stocks or ()):
        return "estimates.stocks changed"
    readings = [(_reading(each), each.responses.ignored_columns) for each in (then, now)]
    # A setting is the remedy for many a hold.
    if readings[0] != readings[1] and vintage.period in history.open_reviews:
        return "the settings for responses changed"
    return None


def _reading(settings: Settings) -> dict[str, object]:
    return settings.responses.model_dump(exclude={"path", "minimum_rate", "due_days", "ignored_columns"})


def continues(earlier: Settings, later: Settings) -> bool:
    """Whether occasions drawn under these two settings form one series. The PRN methods can be mixed."""
    same_scheme = earlier.rotation.scheme == later.rotation.scheme
    return same_scheme and (later.rotation.scheme == "prn" or earlier.design.method == later.design.method)


def must_wait(settings: Settings, history: History, previous: Draw | None) -> bool:
    """Whether the draw after `previous` is steered by responses that are not in yet."""
    if previous is None or not (previous.next_needs_responses and continues(previous.settings, settings)):
        return False
    return usable_responses(history, previous, settings.responses.minimum_rate) is None


def steering(settings: Settings, history: History, previous: Draw | None) -> ResponseSet | None:
    """The latest responses on the key variable, if the draw after `previous` has a use for them."""
    if previous is None or not (previous.next_needs_responses or settings.design.allocation == "neyman"):
        return None
    for draw in reversed(history.lineage(previous)):
        responses = usable_responses(history, draw, settings.responses.minimum_rate)
        if responses is not None and settings.estimates.key in responses.variables:
            return responses
    return None
