"""The points that aperiodic motion visits: the peaks and troughs of each state, one after another."""

import numpy as np

from dengue_fast._bifurcations.survey import RangeSurvey
from dengue_kernels.arrays import Array
from dengue_kernels.ode.flow import excursion
from dengue_kernels.ode.integrator import Control
from dengue_kernels.symbolic.system import take

_CONTROL = Control(adaptive=True, tolerance=1e-6, max_steps=2e5)
_INSIDE = 1e-9  # An extreme that is no further than this share from a value at the window's ends is at that end.


def visits(survey: RangeSurvey, sample: Array, states: Array, count: int) -> Array:
    """Shape (attractors, 2, n, count): troughs and peaks, from a state (n, attractors) on each. NaN pads it.

    Time is cut into `count` windows: periods of the forcing, or else periods of the least damped oscillation about an
    equilibrium. Each gives a state's least and greatest value in it, unless that is at one of the window's ends.
    """
    found, values = np.full((2, *states.shape, count), np.nan), take(survey.samples.parameters, sample)
    periods = survey.period.ravel()[sample]
    windows = np.where(periods > 0, periods, [2 * np.pi / _frequency(survey, each) for each in sample])
    for window in range(count):
        way = excursion(survey.system, states, values, windows, _CONTROL)
        margin = _INSIDE * abs(way.least), _INSIDE * abs(way.greatest)
        found[0, ..., window] = np.where(way.least < np.minimum(states, way.end) - margin[0], way.least, np.nan)
        found[1, ..., window] = np.where(way.greatest > np.maximum(states, way.end) + margin[1], way.greatest, np.nan)
        states = way.end
    return np.moveaxis(found, 2, 0)


def _frequency(survey: RangeSurvey, sample: int) -> float:
    """Of the least damped oscillation at the sample's equilibria; or else the model's fastest rate."""
    spectra = survey.equilibria.spectra[:, survey.equilibria.point == sample].ravel()
    swinging = spectra[spectra.imag > 0]
    if not swinging.size:
        return float(survey.fastest_rate[sample // survey.line.span.samples])
    return float(swinging[(swinging.real / swinging.imag).argmax()].imag)
