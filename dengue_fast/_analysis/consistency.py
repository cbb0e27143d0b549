"""Check [infection] against the equations, away from the disease-free state too."""

import functools

import numpy as np

from dengue_fast._analysis.structure import structure
from dengue_fast._model.spec import ModelSpec
from dengue_kernels import calculus
from dengue_kernels.graph import Formula


@functools.lru_cache(maxsize=32)
def doubts(model: ModelSpec) -> list[str]:
    """A sentence for each thing in [infection] that does not fit the equations."""
    if not model.infection:
        return []
    healthy = [state for state in model.states if state not in model.infection]
    y, parameters, t = structure(model).probes(list(model.parameters), decades=0.3)
    y[model.infected] *= 1e-4 * y[~model.infected].min(axis=0, initial=1)
    values, clean = (model.system.bind(x, parameters, t) for x in (y, y * ~model.infected[:, None]))
    rhs, count, found = dict(zip(model.states, model.system.rhs)), len(t), []
    for state, term in model.infection.items():
        key = f"infection.{state}"
        new, net = Formula([term, rhs[state]])(clean, count)
        slopes = Formula(calculus.jacobian([term, rhs[state]], healthy))
        by_term, by_all = slopes(values, count).reshape(2, len(healthy), count)
        feeders = [name for name, row in zip(healthy, slopes(clean, count)[len(healthy) :]) if (abs(row) > 0).any()]
        with np.errstate(all="ignore"):
            shares = (by_all / by_term)[(abs(by_term) > 0).all(axis=1)]
        uncounted = ((by_all > 0) & (by_all - by_term > 1e-6 * by_all)).any(axis=1)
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
    return found
