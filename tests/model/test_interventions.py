"""Reading [events]."""

import pytest

from dengue_fast import InputError
from dengue_fast._loading.loading import find_model


def model(event, rate="-k * x", top=""):
    return find_model(
        f'name = "m"\n{top}\n[parameters]\nk = 1\nday = 5\nhalf = "k / 2"\n[equations]\nx = "{rate}"\n'
        + f"[events.e]\n{event}" * bool(event)
    )


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ("set = { x = 1 }", r"events\.e has no time"),
        ("at = 1\nset = { x = 1 }\n[events]\nat = 2", "needs a name"),
        ("at = 1", r"events\.e\.set' is missing"),
        ("at = 1\nset = { y = 1 }", "'y'.*unknown name"),
        ('at = 1\nwhen = "x > 1"\nset = { x = 1 }', "both 'at' and 'when'"),
        ('at = "x"\nset = { x = 1 }', r"events\.e\.at depends on 'x'"),
        ("at = [1, 1]\nset = { x = 1 }", "repeats a time"),
        ("at = 1\nevery = 0\nset = { x = 1 }", "every cannot be 0"),
        ("at = 1\nuntil = 9\nset = { x = 1 }", "no 'every'"),
        ("at = 1\nevrey = 9\nset = { x = 1 }", "Did you mean 'every'"),
        ('when = "x"\nset = { x = 1 }', "not a condition"),
        ('when = "t == 5"\nset = { x = 1 }', "under 'at'"),
        ('at = "day"\nset = { day = 9 }', "an event changes"),
        ("at = 2014-03-01\nset = { x = 1 }", "start_date"),
        ('at = "01/03/2014"\nset = { x = 1 }', "looks like a date"),
    ],
)
def test_refusals(event, message):
    with pytest.raises(InputError, match=message):
        model(event)


def test_dates_become_times():
    top = 'start_date = 2014-01-01\ntime_unit = "weeks"'
    (event,) = model('at = [2014-01-15, "2014-02-12"]\nset = { x = 1 }', top=top).system.events
    assert [time.value for time in event.at] == [2, 6]


def test_a_parameter_that_follows_changes_with_its_source():
    (event,) = model("at = 1\nset = { k = 8 }").system.events
    assert {name: node.value for name, node in event.changes} == {"k": 8, "half": 4}


@pytest.mark.parametrize(
    ("rate", "warns"),
    [
        ("where(t == 50, x, 0)", True),
        ("x * (mod(t, 7) == 0)", True),
        ("x * (t != day)", True),
        ("x * (floor(t) == 50)", False),
        ("x * (k == 1) * t", False),
    ],
)
def test_a_test_of_an_instant_points_to_events(rate, warns):
    assert ["[events]" in warning for warning in model("", rate).warnings] == [True] * warns
