"""A sampled index of coffee and sugar prices against the census's: `python -m benchmarks.prices`."""

import argparse

from benchmarks.populations import DATA
from benchmarks.price_panels import scanner, study

# What makes up a sampling unit, the units in each stratum, and the strata.
DESIGNS = {
    "240 quotes by group": (["product_id", "outlet_id"], 120, "group"),
    "36 outlets' items by item": (["item", "outlet_id"], 6, "item"),
}
FIELDWORK = {
    "rate 1/24": {"rate": 1 / 24},
    "rate 1/12, 20% nonresponse": {"rate": 1 / 12, "nonresponse": 0.2},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--steady", action="store_true", help="only products that are sold in every month")
    arguments = parser.parse_args()
    print("| Month / year / level | Variance estimate ÷ MSE | Coverage | Bias in points | Bias ÷ SD |")
    for unit, design in DESIGNS.items():
        months = scanner(DATA, *design, steady=arguments.steady)
        for name, fieldwork in FIELDWORK.items():
            for formula in ("laspeyres", "jevons"):
                studies = study(months, arguments.replicates, formula=formula, **fieldwork)
                ordered = [studies[-1, each] for each in ("percent_change", "year_percent_change", "level")]
                cells = [
                    " / ".join(f"{getattr(each, figure)().value:.{digits}f}" for each in ordered)
                    for figure, digits in (
                        ("variance_ratio", 2),
                        ("coverage", 3),
                        ("bias", 2),
                        ("bias_in_sd", 2),
                    )
                ]
                print(f"| {unit}, {name}, {formula} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
