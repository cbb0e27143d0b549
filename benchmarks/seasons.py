"""What it costs to follow data: a daily series beside the cosine that it samples."""

import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd

import dengue_fast
from benchmarks.stopwatch import Row, Session

_YEARS = 3
_MODEL = """
name = "seasons"
infected = ["I", "W"]
parameters = { b = 0.3, gamma = "1/7", mu = "1/(70*365)", muv = "1/14", season = { value = 0, min = -1 } }
definitions = { bites = "b * (1 + 0.3 * SEASON)" }
initial = { S = 0.999, I = 0.001, V = 2 }
[equations]
S = "mu - bites*S*W - mu*S"
I = "bites*S*W - (gamma + mu)*I"
R = "gamma*I - mu*R"
V = "2*muv - bites*V*I - muv*V"
W = "bites*V*I - muv*W"
"""


def daily_series(session: Session) -> Iterator[Row]:
    days = np.arange(365.0 * _YEARS + 1)
    run = functools.partial(
        dengue_fast.simulate,
        parameters={"b": {"uniform": [0.05, 0.2]}},
        samples=session.size(16_384, 16),
        t_end=days[-1],
        times="final",
        workers=1,
        progress=False,
    )
    data = {"season": pd.Series(np.cos(2 * np.pi * days / 365), days)}
    for dt in (1.0, 0.25)[: session.size(2, 1)]:
        sides = {
            "series": functools.partial(run, _MODEL.replace("SEASON", "season"), series=data, dt=dt),
            "cosine": functools.partial(run, _MODEL.replace("SEASON", "cos(2*pi*t/365)"), dt=dt),
        }
        seconds = session.race(sides, 4)
        ratio = seconds["series"] / seconds["cosine"]
        yield Row("a daily series", "hosts and vectors", f"time / a cosine's, at dt = {dt}", ratio, at_most=2)
