"""The points that aperiodic motion visits: the peaks and troughs of each state, one after another."""

import numpy as np

from dengue_fast._bifurcations.survey import Survey
from dengue_kernels.arrays import Array
from dengue_kernels.ode.flow import excursion
from dengue_kernels.ode.integrator import Control
from dengue_kernels.symbolic.system import take

_CONTROL = Control(adaptive=True, tolerance=1e-6, max_steps=2e5)
_INSIDE = 1e-9  # An extreme that is no further than this share from a value at the window's ends is at that end.


def visits(survey: Survey, sample: Array, states: Array, count: int) -> Array:
    """Shape (n, attractors, count), from a state (n, attractors) on each. NaN pads it.

    Time is cut into windows: periods of the forcing, or else half periods of the slowest oscillation about an
    equilibrium. Each gives a state's greatest and least value in it, unless that is at one of its ends.
    """
    found, values = np.full((*states.shape, count // 2, 2), np.nan), take(survey.samples.parameters, sample)
    periods = survey.period.ravel()[sample]
    windows = np.where(periods > 0, periods, [np.pi / _frequency(survey, each) for each in sample])
    for window in range(count // 2):
        way = excursion(survey.system, states, values, windows, _CONTROL)
        margin = _INSIDE * (way.greatest - way.least)
        found[:, :, window, 0] = np.where(way.least < np.minimum(states, way.end) - margin, way.least, np.nan)
        found[:, :, window, 1] = np.where(way.greatest > np.maximum(states, way.end) + margin, way.greatest, np.nan)
        states = way.end
    return found.reshape(*states.shape, -1)


def _frequency(survey: Survey, sample: int) -> float:
    """Of the least damped oscillation at the sample's equilibria; or else the model's fastest rate."""
    spectra = survey.equilibria.spectra[:, survey.equilibria.point == sample].ravel()
    swinging = spectra[spectra.imag > 0]
    if not swinging.size:
        return float(survey.fastest_rate[sample // survey.line.span.samples])
    return float(swinging[(swinging.real / swinging.imag).argmax()].imag)
