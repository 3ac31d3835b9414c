"""The step that tells a running survey, in one release, which new defaults change its published file."""

from occasio.schemas.findings import Finding, Topic
from occasio.tasks.release.draft import Draft, ReleaseInputs

_NEW_DEFAULTS = {
    "births": "A new frame's births are now spread over the periods that the old one served, which revises "
    'them. To keep the step, as a break, put births = "none" under [release].',
    "max_cv": "A level whose standard error is unknown or over 20% of it now has the status unreliable, as "
    "do the figures that use it. To mark fewer, put a larger max_cv under [release].",
    "decimals": "Published figures are now rounded: indexes and percentages to one decimal, and levels as "
    "their errors warrant. To keep more digits, put a larger decimals under [release].",
}


def tell_new_defaults(inputs: ReleaseInputs, draft: Draft) -> Draft:
    """The draft with a finding for each default that the release before was not made by."""
    if (last := inputs.history.published) is None:
        return draft
    now, then = inputs.rules.release, last.rules.release
    keys = {key for key in _NEW_DEFAULTS if getattr(now, key) != getattr(then, key)} - now.model_fields_set
    reuses_frames = inputs.survey.settings.shares_frames or len(draft.tables["frame_renewal"])
    if not (reuses_frames and "birth_link" in draft.tables):
        keys.discard("births")
    return draft.adding(findings=[Finding(Topic.METHOD, _NEW_DEFAULTS[key]) for key in sorted(keys)])
