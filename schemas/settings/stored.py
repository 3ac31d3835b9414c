"""Reading the settings that an entry of the store recorded, with the meaning that they had then."""

import json
from typing import TypeVar

from occasio.schemas.settings.fields import Section

Model = TypeVar("Model", bound=Section)

OLD_DEFAULTS: dict[str, object] = {
    "frame.frequency": None,
    "prn.share": 1.0,
    "design.size_power": 1.0,
    "rotation.frequency": None,
    "rotation.rest": False,
    "responses.nonrespondents": "unknown",
    "estimates.outliers": "none",
    "estimates.impute": "take-all",
    "estimates.calibrate": {},
    "estimates.calibrate_min": 10.0,
    "release": {},
    "release.births": "none",
    "release.max_cv": None,
    "release.decimals": None,
    "disclosure": {"enabled": False},
}
"""What held for an entry that does not record a setting, because it was stored before there was one.

A section's line stands in where the whole section is absent or null. A key's line stands in where its
section is there and lacks the key. The lines apply in their order.
"""


def with_old_defaults(model: type[Model], recorded: str) -> Model:
    """The settings in an entry's JSON. A default that has changed since does not reach them."""
    given = json.loads(recorded)
    for setting, default in OLD_DEFAULTS.items():
        section, _, key = setting.partition(".")
        if key and given.get(section) is not None:
            given[section] = {key: default, **given[section]}
        elif not key and section in model.model_fields and given.get(section) is None:
            given[section] = default
    return model.model_validate_json(json.dumps(given))
