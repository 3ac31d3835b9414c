"""Wrong quotes that hide behind one another, and units that change their ids."""

import pytest

from occasio.schemas.findings import Topic
from testkit.price_surveys import FRAME, differences, month, priced, quotes, series

MANY = "unit_id,group,item,size\n" + "".join(
    f"u{n},food,{'milk' if n % 20 else 'bread'},1\n" for n in range(1000)
)


def doubts(survey):
    return [each.text for each in survey.store() if each.topic == Topic.NEEDS_REVIEW]


def test_a_producer_whose_products_all_jump_is_suspect(survey):
    month(priced(survey), "2026-01", b={"x": 10, "y": 10})
    month(survey, "2026-02", b={"x": 60, "y": 60})
    assert "2 doubtful quotes" in doubts(survey)[0]
    assert survey.read("2026-02", "review")["expected_value"].to_list() == pytest.approx([10, 10])


@pytest.mark.parametrize(
    ("step", "said"), [(1, "moves by about +400%"), (20, 'doubles or halves in "item=bread"')]
)
def test_quotes_that_all_jump_together_need_review_until_the_period_is_accepted(survey, step, said):
    priced(survey)
    for period, factor in (("2026-01", 1), ("2026-02", 5)):
        survey.put("frames", period, MANY)
        prices = {f"u{n}": (1 + n / 1000) * (1 if n % step else factor) for n in range(1000)}
        survey.put("responses", period, quotes(**prices))
    (doubt,) = doubts(survey)
    assert said in doubt
    survey.put("decisions", "2026-02", "unit_id,decision,reason\n*,accept,a new duty\n")
    assert doubts(survey) == []


def test_a_previous_price_that_was_not_kept_up_needs_review(survey):
    priced(survey, previous_price="was")
    for period in ("2026-01", "2026-02"):
        survey.put("frames", period, FRAME)
        survey.put(
            "responses", period, "unit_id,product,price,was\n" + "".join(f"{u},x,10.2,10\n" for u in "abcd")
        )
    (doubt,) = doubts(survey)
    assert "4 previous prices unlike the stored one, worth +2.0%" in doubt
    assert survey.read("2026-02", "review")["expected_value"].to_list() == [10.2] * 4


@pytest.mark.slow
def test_a_successor_keeps_its_predecessors_prices_and_weight(survey):
    priced(survey).set(frame={"predecessor": "was"})
    frame = FRAME.replace("\n", ",\n").replace("size,", "size,was")
    renamed = frame.replace("a,food,bread,30,", "z,food,bread,30,a")
    month(survey, "2026-01", frame)
    month(survey, "2026-02", renamed, a=None, z=11)
    month(survey, "2026-03", renamed, a=None, z=12)
    assert doubts(survey) == []
    assert list(series(survey).values()) == pytest.approx([100, 103, 106])
    assert differences(survey) == []
