"""Whether the cost of separate events grows in proportion to their number."""

import functools
import time
from collections.abc import Iterator

import dengue_fast
from benchmarks.stopwatch import Row, Session

_HEAD = """
name = "rounds"
infected = ["I"]
parameters.b = 0.3
initial = { S = 0.99, I = 0.01 }
equations = { S = "0.001 - b * S * I - 0.001 * S", I = "b * S * I - I / 7" }
"""
_MORE = 4  # The larger model has so many times as many events.


def _model(count: int) -> str:
    """Return a model with so many events. Their sizes differ from call to call, so that no code is in the cache."""
    share = 0.999 - time.time() % 1 * 1e-4
    times = [1 + 300 * index / count for index in range(count)]
    return _HEAD + "".join(f'events.e{k} = {{ at = {at}, set.I = "{share} * I" }}\n' for k, at in enumerate(times))


def many_events(session: Session) -> Iterator[Row]:
    """Time the first run, which reads and compiles the model, and then a sweep, with few events and with many."""
    run = functools.partial(dengue_fast.simulate, times="final", workers=1, progress=False)
    sweep = {"parameters": {"b": {"uniform": [0.2, 0.4]}}, "samples": session.size(4096, 16), "dt": 1.0}
    run(_model(1))
    few = session.size(500, 5)
    first, sweeps = {}, {}
    for side, count in {"few": few, "many": _MORE * few}.items():
        model, began = _model(count), time.perf_counter()
        run(model)
        first[side] = time.perf_counter() - began
        sweeps[side] = functools.partial(run, model, **sweep)
    label = f"{_MORE * few:,} events"
    yield Row("separate events", label, "first run, s", first["many"])
    for what, seconds in {"first run": first, "sweep": session.race(sweeps, 2)}.items():
        ratio = seconds["many"] / seconds["few"]
        yield Row("separate events", label, f"{what}: time / that of {few:,}", ratio, at_most=1.5 * _MORE)
