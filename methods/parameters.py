"""What the public functions' parameters mean, said once and listed in each docstring that has them."""

import inspect
from types import ModuleType

_MEANINGS = {
    "y": "The values: of the sample's units if there is a `probability`, and else of the whole population.",
    "size": "Each unit's measure of size, above 0.",
    "n": "The sample size. With `strata`, one number or one for each stratum, take-all units included.",
    "strata": "Each unit's stratum, as a whole number from 0.",
    "prn": "Each unit's permanent random number, between 0 and 1. Without them, `rng` makes some.",
    "rng": "A seed, or a NumPy generator.",
    "take_all": "`force` marks units to take. So are those that reach `take_all_size` or, in their π,\n"
    "    `take_all_probability`, which is 0.999 by default.",
    "probability": "Each unit's inclusion probability, π.",
    "list_probability": "Each unit's probability in the Poisson draw, before its size is conditioned on.",
    "units": "Positions in the population, from 0.",
    "corrected": "Whether to apply the factor N / (N - 1).",
    "equation": "The number in the paper of the formula to use.",
    "joint": "The matrix of joint inclusion probabilities.",
    "rho": "The sampling autocorrelation, ρ.",
    "total_size": "The sum of the sizes of the population's take-some units.",
    "unit_count": "The number of those units.",
    "stratum_count": "The number of strata.",
    "deviations": "Each stratum's σ.",
    "weights": "Each stratum's weight.",
    "delta": "The correlation between the two occasions' values per unit of size.",
    "h": "The variance when the previous values serve as the size, over that when the size does.",
    "sampling_fraction": "n / N.",
    "levels": "For each level of the classification, from broad to fine, each unit's value.",
    "unit": "Each quote's unit, as a whole number.",
    "product": "Each quote's product, as a whole number.",
    "price": "Each quote's price, or NaN.",
    "previous_price": "The comparable price of the period before, where it is not the one that was quoted.",
    "model_autocorrelation.delta": "The power of the size that the variance of a value grows as.",
    "make_basket.units": "Each unit's permanent number.",
    "make_basket.weights": "The weight of each value of the finest level.",
}


def list_parameters(*modules: ModuleType) -> None:
    """Give the functions in each module's `__all__` a section of parameters, before any example."""
    for function in (getattr(module, name) for module in modules for name in module.__all__):
        if inspect.isfunction(function) and (text := inspect.getdoc(function)):
            entries = "".join(
                f"{name}\n    {_MEANINGS.get(f'{function.__name__}.{name}') or _MEANINGS[name]}\n"
                for name in inspect.signature(function).parameters
            )
            before, prompt, example = text.partition(">>>")
            examples = f"\nExamples\n--------\n{prompt}{example}" if prompt else ""
            function.__doc__ = f"{before.rstrip()}\n\nParameters\n----------\n{entries}{examples}"
