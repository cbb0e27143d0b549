"""Peaks, troughs and integrals, taken from each step's interpolant as the stepper goes."""

import math
from typing import Any

from dengue_kernels.arrays import Array
from dengue_kernels.ode import record as r
from dengue_kernels.ode.dormand_prince import interpolate
from dengue_kernels.vector.lanes import Lanes, Mask, inlined, lane_bits, load, select, smaller, store

# Three-point Gauss–Legendre quadrature on [0, 1].
_NODES = (0.5 - math.sqrt(0.15), 0.5, 0.5 + math.sqrt(0.15))
_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)
_HALVINGS = 12


def make_summariser(layout: r.Layout, observe: Any, observe_rate: Any) -> Any:
    """`observe(t, y, c)` gives the summarised quantities, and `observe_rate` their time derivatives."""
    count, first = layout.summaries, layout.summary

    @inlined
    def note(work: Array, index: int, lanes: Mask, t: Lanes, value: Lanes) -> None:
        row = first + 4 * index
        higher = lanes & (value > load(work, row + r.PEAK))
        store(work, row + r.PEAK, select(higher, value, load(work, row + r.PEAK)))
        store(work, row + r.PEAK_TIME, select(higher, t, load(work, row + r.PEAK_TIME)))
        lowest = load(work, row + r.MINIMUM)
        store(work, row + r.MINIMUM, select(lanes, smaller(value, lowest), lowest))

    @inlined
    def summarise(
        work: Array, accepted: Mask, t: Lanes, h: Lanes, curve: Any, y_new: Lanes, c: Lanes, scratch: Array
    ) -> None:
        """`scratch` has 5 rows for each quantity."""
        mean = 0.0 * observe(t, curve[0], c)
        for node in range(3):
            theta = 0.0 * t + _NODES[node]
            mean = mean + _WEIGHTS[node] * observe(t + theta * h, interpolate(curve, theta), c)
        store(scratch, 0, mean)
        store(scratch, count, observe(t + h, y_new, c))
        store(scratch, 2 * count, observe_rate(t, curve[0], c))
        store(scratch, 3 * count, observe_rate(t + h, y_new, c))
        for index in range(count):
            row = first + 4 * index + r.INTEGRAL
            store(work, row, load(work, row) + select(accepted, h * load(scratch, index), 0.0))
            note(work, index, accepted, t + h, load(scratch, count + index))

            # Where the rate changes sign, bisect to the turning point, and finish with a secant.
            before, after = load(scratch, 2 * count + index), load(scratch, 3 * count + index)
            turns = accepted & (((before > 0.0) & (after < 0.0)) | ((before < 0.0) & (after > 0.0)))
            if lane_bits(turns):
                low, width = 0.0 * t, 1.0
                for _ in range(_HALVINGS):
                    width *= 0.5
                    store(scratch, 4 * count, observe_rate(t + (low + width) * h, interpolate(curve, low + width), c))
                    middle = load(scratch, 4 * count + index)
                    later = middle / before > 0.0
                    low, before = select(later, low + width, low), select(later, middle, before)
                    after = select(later, after, middle)
                theta = low + width * before / (before - after)
                store(scratch, 4 * count, observe(t + theta * h, interpolate(curve, theta), c))
                note(work, index, turns, t + theta * h, load(scratch, 4 * count + index))

    return summarise
