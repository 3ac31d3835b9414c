"""A program written against a release keeps working in every later one."""

from pathlib import Path

import pytest

from tests.released_surface import arguments, surface

RELEASES = sorted((Path(__file__).parent / "data" / "surfaces").glob("*.txt"))


def test_everything_that_was_released_is_still_there():
    now = surface()
    assert RELEASES
    for release in RELEASES:
        assert sorted(set(release.read_text(encoding="utf-8").splitlines()) - now) == [], release.name


@pytest.mark.parametrize(
    ("later", "still_holds"),
    [
        (lambda size, n=2, more=0, *, rng=None, also=0: None, True),
        (lambda size, n=2: None, False),
        (lambda size, count=2, *, rng=None: None, False),
        (lambda size, n=3, *, rng=None: None, False),
        (lambda size, more=0, n=2, *, rng=None: None, False),
        (lambda size, n=2, *, rng=None, needed: None, False),
    ],
)
def test_an_addition_passes_and_a_removal_or_a_change_does_not(later, still_holds):
    released = set(arguments("draw", lambda size, n=2, *, rng=None: None))
    assert (released <= set(arguments("draw", later))) == still_holds
