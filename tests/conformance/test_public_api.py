"""Every released name, member and argument still exists, in its position and with its default."""

import json
from itertools import groupby

import pytest
from conformance.public_api import MODULES, SNAPSHOT, arguments, look_up

RELEASED = json.loads(SNAPSHOT.read_text())
OWNERS = {
    ".".join(owner): list(paths)
    for owner, paths in groupby(RELEASED, lambda path: path.split(".")[:2])
}


def breaks(old, new):
    """Return the ways in which a call written for the old arguments could fail under the new."""
    found = [
        f"{each[0]} is gone, or has another kind or default" for each in old if each not in new
    ]
    found += [
        f"{each[0]} has moved"
        for place, each in enumerate(old)
        if each in new and "POSITIONAL" in each[1] and new.index(each) != place
    ]
    names = {name for name, _, _ in old}
    return found + [
        f"{name} is new and has no default"
        for name, kind, default in new
        if name not in names and default is None and not kind.startswith("VAR_")
    ]


@pytest.mark.parametrize("owner", OWNERS)
def test_a_released_name_works_as_it_did(owner):
    root, name = owner.split(".")
    if root in MODULES:
        assert name in MODULES[root].__all__
    for path in OWNERS[owner]:
        found = look_up(path)
        if RELEASED[path] is not None:
            assert not breaks(RELEASED[path], arguments(found)), path


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (lambda y, lags=1, zero=False, *, extra=0, seed=None: None, False),
        (lambda y, zero=False, lags=1, *, seed=None: None, True),
        (lambda y, lags=2, *, seed=None: None, True),
        (lambda y, *, lags=1, seed=None: None, True),
        (lambda y, lags=1: None, True),
        (lambda y, lags=1, *, extra, seed=None: None, True),
    ],
)
def test_the_comparison_notices_each_kind_of_break(new, broken):
    old = arguments(lambda y, lags=1, *, seed=None: None)
    assert bool(breaks(old, arguments(new))) == broken
