"""What a plan is asked for, and the target that this gives each domain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path

import numpy as np

from occasio.methods.arrays import Floats
from occasio.schemas.domains import EVERYONE, Domain
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.settings import nearest
from occasio.schemas.survey import Survey

_DEFAULT_CV = 0.02


@dataclass(frozen=True)
class PlanRequest:
    """A target's key is "all", a breakdown or a domain's label, with "variable:" before it if it has one."""

    cv: Mapping[str, float] = field(default_factory=dict)
    change: Mapping[str, float] = field(default_factory=dict)
    year_change: Mapping[str, float] = field(default_factory=dict)
    variables: Sequence[str] = ()
    """Those that the other targets hold for. By default, the key variable."""
    sample_size: int | None = None
    frame: Path | None = None
    since: str | None = None

    def targets(self, survey: Survey) -> dict[tuple[str, str], dict[str, float]]:
        """By variable and statistic, the target for each key."""
        wanted = survey.settings.estimates
        if survey.settings.prices:
            cause = "A plan needs a total, an index or a ratio in [estimates], and cannot be made from quotes"
            remedy = "Compare sample sizes with `occasio simulate --compare n=400`."
            raise InputError(Problem("", cause, remedy))
        if not wanted.names:
            cause = "is empty, so there is nothing to plan for"
            raise survey.setting_error("estimates.totals", cause, "Name one.")
        if self.sample_size is not None and self.sample_size < 1:
            raise InputError(Problem("", f"A sample cannot have {self.sample_size} units", "Give 1 or more."))
        usual = self.variables or [str(wanted.key) if wanted.key in wanted.names else wanted.names[0]]
        if unknown := [name for name in usual if name not in wanted.names]:
            cause = f'"{unknown[0]}" is not estimated'
            raise InputError(Problem(survey.path.name, cause, nearest(unknown[0], wanted.names)))
        asked = {"level": self.cv, "change": self.change, "year_change": self.year_change}
        found: dict[tuple[str, str], dict[str, float]] = {}
        for statistic, given in asked.items():
            # A variable's own target comes last, and so prevails.
            for key, target in sorted(given.items(), key=lambda each: each[0].split(":")[0] in wanted.names):
                if not (isinstance(target, Real) and 0 < target < 1):
                    cause = f"The target for {key} cannot be {target}"
                    raise InputError(Problem("", cause, "Give a share, such as 0.02 for 2%."))
                name, colon, rest = key.partition(":")
                names, key = ([name], rest) if colon and name in wanted.names else (usual, key)
                for name in names:
                    found.setdefault((name, statistic), {})[key] = float(target)
        return found or {(name, "level"): {EVERYONE.label: _DEFAULT_CV} for name in usual}


def by_domain(targets: Mapping[str, float], domains: Sequence[Domain]) -> Floats:
    """Each domain's own target, or else its breakdown's, or else NaN."""
    breakdowns = list(dict.fromkeys(each.breakdown for each in domains))
    if unknown := sorted(targets.keys() - {*breakdowns, *(each.label for each in domains)}):
        cause = f'A target names "{unknown[0]}", which is no domain or breakdown of the frame'
        guess = nearest(unknown[0], [each.label for each in domains] if "=" in unknown[0] else breakdowns)
        raise InputError(Problem("", cause, f"{guess} A breakdown must be in estimates.domains.".lstrip()))
    return np.array([targets.get(each.label, targets.get(each.breakdown, np.nan)) for each in domains])
