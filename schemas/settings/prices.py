"""The section `[prices]`, which makes a survey a price index."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from occasio.schemas.settings.fields import Conflict, Name, Names, Pattern, Section, one_of, year_as_text

QUOTES = "quotes"
"""The one answer that is stored for each unit: how many prices it gave."""
WEIGHT = "weight"
"""The column of a weights file that holds the weights."""


class PriceSettings(Section):
    name: Name = "index"
    product: Name = "product"
    price: Name = "price"
    previous_price: Name | None = None
    levels: Names = ()
    formula: Annotated[str, one_of(["laspeyres", "jevons"])] = "laspeyres"
    missing: Annotated[str, one_of(["impute", "omit"])] = "impute"
    weights: Pattern | None = None
    weights_refer_to: Annotated[str, one_of(["link", "previous-year"])] = "link"
    reference: Annotated[Name | None, BeforeValidator(year_as_text)] = None
    jump: Annotated[float, Field(strict=True, gt=1, allow_inf_nan=False)] = 1.5
    quantity: Name | None = None

    @property
    def columns(self) -> dict[str, str]:
        """The responses' columns that the section names, by their keys."""
        keys = ("product", "price", "previous_price", "quantity")
        return {key: column for key in keys if (column := getattr(self, key)) is not None}

    @property
    def price_columns(self) -> tuple[str, ...]:
        return (self.price, self.previous_price) if self.previous_price else (self.price,)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        taken = dict.fromkeys(self.levels, "levels")
        for key, column in self.columns.items():
            if taken.setdefault(column, key) != key:
                raise Conflict(key, f"names the same column as prices.{taken[column]}", "Name another.")
        if (self.weights or self.weights_refer_to != "link") and not self.levels:
            key = "weights" if self.weights else "weights_refer_to"
            raise Conflict(key, "has no level to weight", "Set prices.levels, or remove it.")
        if self.weights is not None and WEIGHT in self.levels:
            raise Conflict("levels", f'names "{WEIGHT}", which the weights file needs', "Rename the column.")
        return self


def prices_of(section: PriceSettings | None) -> PriceSettings:
    """The section, in code that only a price survey reaches."""
    if section is None:
        raise ValueError("the survey has no [prices] section")
    return section
