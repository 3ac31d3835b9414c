"""What a run would report as a warning, as Python's warnings."""

import warnings
from collections.abc import Iterable

from occasio.schemas.findings import Finding


class SurveyWarning(UserWarning):
    """Something that a run would put among its report's warnings. It names no unit.

    Parameters
    ----------
    *args
        The warning's text.

    Examples
    --------
    >>> import warnings
    >>> from occasio.api import RotatingSample, SurveyWarning
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", SurveyWarning)
    ...     sample = RotatingSample(sample_size=5).draw({"unit_id": ["a", "b", "c"]})
    >>> print(caught[0].message)
    A census in "all" leaves a shortfall of 2 units on the sample size.
    """


def warn_of(findings: Iterable[Finding]) -> None:
    """To be called from a public method, whose caller's line the warning shows."""
    for finding in findings:
        if finding.warning:
            warnings.warn(finding.text, SurveyWarning, stacklevel=3)
