"""Check [infection] against the equations, away from the disease-free state too."""

import functools

import numpy as np

from dengue_fast._epidemic.population import susceptible_of
from dengue_fast._language.gains import gains_and_losses
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.structure import probes
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import ZERO, Formula

_TRACE = 1e-4  # Of infection, beside the least uninfected state.
_FAINTER = 0.01
_ROUNDING = 1e-6


@functools.lru_cache(maxsize=32)
@np.errstate(all="ignore")
def doubts(model: ModelSpec) -> list[str]:
    """A sentence for each thing in [infection] that does not fit the equations."""
    if not model.infection:
        return []
    # A term that a parameter of 0 switches off is no part of the model as it stands.
    off = {name: 0.0 for name, value in model.parameters.items() if value == 0}
    y, parameters, t = probes(model, 0.3, fixed=off)
    parameters = model.completed({name: value for name, value in parameters.items() if name not in model.derived})
    y[model.infected] *= _TRACE * y[~model.infected].min(axis=0, initial=1)
    values, faint, clean = (
        model.system.bind(y * np.where(model.infected, share, 1)[:, None], parameters, t) for share in (1, _FAINTER, 0)
    )
    uninfected = [state for state in model.states if state not in model.infection]
    susceptible = {model.states[place] for place in susceptible_of(model) if place >= 0}  # Imports come from those.
    rhs, count, found = dict(zip(model.states, model.system.rhs)), len(t), []
    for state, term in model.infection.items():
        key, roots = f"infection.{state}", [term, rhs[state], gains_and_losses([rhs[state]])[0][0]]
        new, net, _ = Formula(roots)(clean, count)
        rows = calculus.gradients(roots, uninfected)
        places = sorted(set().union(*rows))
        healthy, slopes = (
            [uninfected[at] for at in places],
            Formula([row.get(at, ZERO) for row in rows for at in places]),
        )
        (by_term, by_all, by_gain), (faint_term, faint_all, _), (_, by_others, _) = (
            slopes(each, count).reshape(3, len(places), count) for each in (values, faint, clean)
        )
        feeders = [name for name, row in zip(healthy, by_others) if (abs(row) > 0).any() and name not in susceptible]
        shares = (by_all / by_term)[(abs(by_term) > 0).all(axis=1)]
        excess, fainter = np.minimum(by_all, by_gain) - by_term, faint_all - faint_term
        # Only an inflow counts, not an outflow that dwindles. And only what is linear in the infection: a hundredth
        # of it leaves a hundredth of that.
        uncounted = ((by_all > 0) & (excess > _ROUNDING * by_all) & (2 * fainter > _FAINTER * excess)).any(axis=1)
        if feeders:
            listing = "'infected'" if model.derived_infection else "[infection]"
            found.append(f"{state} arises from {feeders[0]}, which is not in {listing}. If it is infected, list it.")
        elif model.derived_infection:
            continue
        elif (abs(new) > 0).any() and not (abs(net) > 0).any():
            found.append(f"{key} is not 0 without infection. Give only the term for new infections.")
        elif (Formula([term])(values, count) < 0).all():
            found.append(f"{key} is negative. Give the rate at which new infections enter {state}.")
        elif any(np.ptp(row) < _ROUNDING < abs(row[0] - 1) for row in shares):
            found.append(f"{key} is not the term in equations.{state}. Copy it from there.")
        elif uncounted.any():
            found.append(
                f"equations.{state} has an inflow that grows with {healthy[uncounted.argmax()]} and is not in {key}. "
                "If it stands for new infections, add it there."
            )
    return found
