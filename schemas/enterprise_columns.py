"""Telling by its name and its values that a column of the frame says which enterprise owns each unit."""

import re
import unicodedata

import polars as pl

_OWNER = (
    "enterprise|company|firm|owner|parent|ultimate|chain|holding|operator|controller|employer|taxpayer|"
    "legalunit|legalentity|business|corporation|organi[sz]ations?|[ck]on[cz]ern|foretags?|foretaks?|"
    "virksomheds?|yritys|unternehmens?|onderneming|entreprise|empresa|impresa"
)
_KEY = "id|key|ref|reference|no|nr|num|number|nummer"
_REGISTER_NUMBER = "siren|ein|cvr|kvk|vat|lei"
_NAME = re.compile(
    rf"(?:{_KEY})?(?:{_OWNER})+(?:group)?(?:{_KEY}|code|name)?"
    rf"|(?:ent|org|group)(?:{_KEY})|(?:{_REGISTER_NUMBER})(?:{_KEY})?"
)


def names_an_enterprise(column: str) -> bool:
    """Whether the whole name is that of an enterprise's id.

    >>> [names_an_enterprise(each) for each in ("Enterprise ID", "orgNr", "owner_type", "group")]
    [True, True, False, False]
    """
    return _NAME.fullmatch(re.sub("[^a-z]", "", unicodedata.normalize("NFKD", column).lower())) is not None


def enterprise_column(columns: pl.DataFrame) -> str | None:
    """The column with such a name that joins the most units. One that joins none makes no difference."""
    named = [each.drop_nulls() for each in columns if names_an_enterprise(each.name)]
    joined = {each.name: len(each) - each.n_unique() for each in named}
    return max(filter(joined.get, joined), key=joined.__getitem__, default=None)
