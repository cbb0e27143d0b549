"""Check [infection] against the equations, away from the disease-free state too."""

import functools

import numpy as np

from dengue_fast._epidemic.disease_free import whole_population
from dengue_fast._epidemic.reproduction import reproduction
from dengue_fast._model.points import Points
from dengue_fast._model.spec import ModelSpec
from dengue_fast._model.structure import structure
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import Formula


@functools.lru_cache(maxsize=32)
def doubts(model: ModelSpec) -> list[str]:
    """A sentence for each thing in [infection] that does not fit the equations."""
    if not model.infection:
        return []
    healthy = [state for state in model.states if state not in model.infection]
    y, parameters, t = structure(model).probes(list(model.parameters), decades=0.3)
    y[model.infected] *= 1e-4 * y[~model.infected].min(axis=0, initial=1)
    values, faint, clean = (
        model.system.bind(y * np.where(model.infected, share, 1)[:, None], parameters, t) for share in (1, 0.01, 0)
    )
    rhs, count, found = dict(zip(model.states, model.system.rhs)), len(t), []
    for state, term in model.infection.items():
        key = f"infection.{state}"
        new, net = Formula([term, rhs[state]])(clean, count)
        slopes = Formula(calculus.jacobian([term, rhs[state]], healthy))
        by_term, by_all = slopes(values, count).reshape(2, len(healthy), count)
        faint_term, faint_all = slopes(faint, count).reshape(2, len(healthy), count)
        feeders = [name for name, row in zip(healthy, slopes(clean, count)[len(healthy) :]) if (abs(row) > 0).any()]
        with np.errstate(all="ignore"):
            shares = (by_all / by_term)[(abs(by_term) > 0).all(axis=1)]
        excess, fainter = by_all - by_term, faint_all - faint_term
        # Only what is linear in the infection counts: a hundredth of it leaves a hundredth of that.
        uncounted = ((by_all > 0) & (excess > 1e-6 * by_all) & (200 * fainter > excess)).any(axis=1)
        if feeders:
            found.append(f"{state} arises from {feeders[0]}, which is not in [infection]. If it is infected, list it.")
        elif (abs(new) > 0).any() and not (abs(net) > 0).any():
            found.append(f"{key} is not 0 without infection. Give only the term for new infections.")
        elif (Formula([term])(values, count) < 0).all():
            found.append(f"{key} is negative. Give the rate at which new infections enter {state}.")
        elif any(np.ptp(row) < 1e-6 and abs(row[0] - 1) > 1e-6 for row in shares):
            found.append(f"{key} is not the term in equations.{state}. Copy it from there.")
        elif uncounted.any():
            found.append(
                f"equations.{state} has an inflow that grows with {healthy[uncounted.argmax()]} and is not in {key}. "
                "If it stands for new infections, add it there."
            )
    return found + _left_out(model)


def _left_out(model: ModelSpec) -> list[str]:
    """In a closed population, the disease-free state lacks those who are infected at the start."""
    points = Points.of(model, model.parameters, 1)
    if (whole := whole_population(points)) is points:
        return []
    ours, other = (reproduction(each).r0[0] for each in (points, whole))
    if not abs(ours - other) > 1e-6 * ours:
        return []
    return [
        "R0 is for the closed population without those infected at the start. For all of it, R0 is "
        f"{other / ours:.6g} times as great. Add [disease_free] to say where the whole population is."
    ]
