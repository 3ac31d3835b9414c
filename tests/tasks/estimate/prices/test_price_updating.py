import pytest

from testkit.price_surveys import differences, periods, priced, quotes, series

GAS, BREAD, MILK = [10, 10, 10, 20, 30, 33], [10, 10, 10, 10, 10, 11], [8, 9, 10, 9, 9, 9]


@pytest.mark.parametrize(("refer_to", "updates"), [("link", [1, 1, 1]), ("previous-year", [20 / 12.5, 1, 1])])
def test_last_years_values_are_price_updated_from_that_years_mean_to_the_link(survey, refer_to, updates):
    """As in piar's "Adjusting annual weights": a weight over the year's mean index, times the link's."""
    priced(survey, frequency="quarterly", weights_refer_to=refer_to)
    for period, gas, bread, milk in zip(periods("2024-Q1", 6, "quarterly"), GAS, BREAD, MILK, strict=True):
        size = 400 if period < "2025" else 500
        frame = f"unit_id,group,item,size\na,fuel,gas,{size}\nb,food,bread,1000\nc,food,milk,500\n"
        survey.put("frames", period, frame)
        survey.put("responses", period, quotes(a=gas, b=bread, c=milk))
    survey.store()
    gas, bread, milk = (value * update for value, update in zip([500, 1000, 500], updates, strict=True))
    levels, total = series(survey), gas + bread + milk
    assert levels["2024-Q4"] == pytest.approx(100 * (400 * 2 + 1000 + 500 * 9 / 8) / 1900)
    assert levels["2025-Q1"] / levels["2024-Q4"] == pytest.approx((1.5 * gas + bread + milk) / total)
    assert levels["2025-Q2"] / levels["2024-Q4"] == pytest.approx((1.65 * gas + 1.1 * bread + milk) / total)
    assert series(survey, "contribution", "item=gas")["2025-Q1"] == pytest.approx(50 * gas / total)
    assert differences(survey) == []
