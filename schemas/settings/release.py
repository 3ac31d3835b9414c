"""The sections that steer what is published: `[release]` and `[disclosure]`."""

from typing import Annotated

from occasio.schemas.settings.fields import Positive, Section, one_of


class ReleaseSettings(Section):
    estimator: Annotated[str, one_of(["composite", "direct"])] = "composite"
    max_cv: Positive | None = None


class ReleaseRules(Section):
    """The sections that a release is made by, and that are stored with it. They change no vintage."""

    release: ReleaseSettings | None = None

    @property
    def options(self) -> ReleaseSettings:
        """`[release]`, or its defaults."""
        return self.release or ReleaseSettings()

    @property
    def estimator(self) -> str | None:
        """The one that is published. None for both, as when the survey has neither section."""
        return None if self == ReleaseRules() else self.options.estimator
