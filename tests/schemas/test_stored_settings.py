"""Stored settings keep their meaning when a default changes."""

import json

from occasio.schemas.settings import Settings
from occasio.schemas.settings.release import ReleaseRules
from occasio.schemas.settings.stored import OLD_DEFAULTS, with_old_defaults

OLD = {"name": "old", "frequency": "monthly", "design": {"sample_size": 9}, "rotation": {"rate": 0.1}}


def test_a_key_that_was_not_recorded_takes_its_old_default_and_a_recorded_one_stands(monkeypatch):
    monkeypatch.setitem(OLD_DEFAULTS, "rotation.rest", True)
    monkeypatch.setitem(OLD_DEFAULTS, "rotation.rate", 0.5)
    rotation = with_old_defaults(Settings, json.dumps(OLD)).rotation
    assert (rotation.rest, rotation.rate) == (True, 0.1)


def test_a_section_that_was_null_takes_its_own_line(monkeypatch):
    old = with_old_defaults(ReleaseRules, '{"release": null}').release
    assert (old.births, old.max_cv) == ("none", None)
    monkeypatch.setitem(OLD_DEFAULTS, "release", {"max_cv": 0.125})
    assert with_old_defaults(ReleaseRules, '{"release": null}').release.max_cv == 0.125
    assert with_old_defaults(ReleaseRules, '{"release": {"max_cv": null}}').release.max_cv is None
