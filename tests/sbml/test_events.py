"""SBML's rules for events, against a direct reading of the specification, with values swept and typed."""

import itertools
import math
import os
from dataclasses import dataclass

import numpy as np
import pytest

import dengue_fast
from dengue_fast import InputError
from sbml_writer import event, parameter, rule, sbml, tag
from sbml_writer import math as mathml
from support import names

ROUNDS = int(os.environ.get("PROPERTY_ROUNDS", "4"))
START = {"A": 1.0, "B": 2.0, "C": 3.0}
TIMES = range(6)


def simulate(model, **keys):
    result = dengue_fast.simulate(model, workers=1, progress=False, **keys)
    assert set(np.ravel(names(result.status))) == {"ok"}
    return result


@dataclass
class Drawn:
    """An event whose expressions are Python's."""

    trigger: str
    target: str
    value: str
    priority: str
    delay: str
    initial: bool
    persistent: bool
    at_trigger: bool

    def xml(self, id_):
        more = tag("priority", mathml(self.priority)) + (tag("delay", mathml(self.delay)) if self.delay else "")
        text = event(id_, self.trigger, more, self.initial, **{self.target: self.value})
        text = text.replace('persistent="true"', f'persistent="{str(self.persistent).lower()}"')
        return text.replace('TriggerTime="true"', f'TriggerTime="{str(self.at_trigger).lower()}"')


def drawn_events(draw):
    """Some come at swept times, perhaps after a delay. Others watch what those set. No two share a priority."""
    events = []
    for index in range(5):
        time, other = draw.choice(["t1", "t2"]), draw.choice(list(START))
        timed = [f"TIME >= {time}", f"TIME > {time}", f"TIME - {time} >= 1", f"TIME >= {time} and TIME < 3"]
        watching = [f"{other} > {draw.integers(2, 9)}", f"TIME >= {time} and {other} < 6"]
        trigger = str(draw.choice(timed if index < 3 else watching))
        value = f"{other} + {index + 1}" if draw.random() < 0.7 else f"7 - {other}"
        delay = "lag" if index < 3 and draw.random() < 0.4 else ""
        priority = f"{draw.integers(-1, 2)} * p + {index / 10}"
        flags = (draw.random(3) < 0.5).tolist()
        events.append(Drawn(trigger, str(draw.choice(list(START))), value, priority, delay, *flags))
    return events


def by_the_specification(events, constants):
    """A, B and C at TIMES. All happens at whole times or just after them, for which half times stand."""
    values, held, queue, saved = dict(START), [each.initial for each in events], [], []

    def now(text):
        return eval(text, {"TIME": time, **constants, **values})

    for time in np.arange(0, len(TIMES), 0.5):
        for turn in itertools.count():
            for index, each in enumerate(events):
                holds = now(each.trigger)
                if holds and not held[index]:
                    queue.append((time + now(each.delay or "0"), each, now(each.value)))
                if not holds and not each.persistent:
                    queue = [entry for entry in queue if entry[1] is not each]
                held[index] = holds
            due = [entry for entry in queue if entry[0] <= time]
            if not due:
                break
            if turn > 50:
                return None
            _, acting, noted = chosen = max(due, key=lambda entry: now(entry[1].priority))
            queue.remove(chosen)
            values[acting.target] = noted if acting.at_trigger else now(acting.value)
        saved.append(list(values.values()))
    return saved[::2]


def file_with(events, constants):
    listed = [parameter(name, value) for name, value in (START | constants).items()]
    return sbml(*listed, *(each.xml(f"e{index}") for index, each in enumerate(events)))


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_random_events_follow_the_specification_whether_swept_or_typed(seed):
    draw = np.random.default_rng(seed)
    events, grids = drawn_events(draw), {"t1": [-1, 0, 1, 2], "t2": [0, 1, 2, 3], "lag": [0, 1], "p": [-1, 1]}
    keys = {"times": list(TIMES), "variables": list(START), "workers": 1, "progress": False}
    swept = dengue_fast.simulate(file_with(events, {"t1": 1, "t2": 3, "lag": 0, "p": 1}), parameters=grids, **keys)
    points = [dict(zip(grids, values)) for values in itertools.product(*grids.values())]
    typed_point = points[draw.integers(len(points))]
    typed = dengue_fast.simulate(file_with(events, typed_point), **keys)
    for point, found in [*((point, swept.sel(point)) for point in points), (typed_point, typed)]:
        expected = by_the_specification(events, point)
        if expected is None:
            assert names(found.status) == "event_pileup"
        else:
            assert np.transpose([found[name] for name in START]).tolist() == expected, point
            assert names(found.status) == "ok"


def test_a_delayed_event_takes_its_values_from_the_trigger():
    listed = parameter("lag", 0), parameter("x", 1), parameter("seen", 0), rule("rateRule", "x", "-x / 10")
    text = sbml(*listed, event("look", "TIME >= 5", tag("delay", mathml("lag")), seen="x"))
    result = simulate(text, parameters={"lag": [0, 3]}, times=[7, 8], variables=["seen"])
    assert result.seen.values == pytest.approx(math.exp(-0.5) * np.array([[1, 1], [0, 1]]), rel=1e-6)


def test_of_two_events_that_are_not_persistent_and_undo_each_others_trigger_one_fires():
    listed = *(parameter(name, 0) for name in "XAB"), rule("rateRule", "X", 1)
    text = sbml(*listed, event("a", "X > 5", X=-1000, A=1), event("b", "X / 10 > 0.5", X=-1000, B=1))
    result = simulate(text.replace('persistent="true"', 'persistent="false"'), times=[9], variables=["A", "B"])
    assert result.A.item() + result.B.item() == 1


def test_a_delay_after_a_condition_cannot_be_swept_away_from_0(caplog):
    listed = parameter("lag", 0), parameter("x", 0), rule("rateRule", "x", 1)
    text = sbml(*listed, event("back", "x > 5", tag("delay", mathml("2 * lag")), x=0))
    with pytest.raises(InputError, match="lag"):
        simulate(text, parameters={"lag": [0, 3]})
    assert "the delay of the event 'back' must stay 0" in caplog.text
