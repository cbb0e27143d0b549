"""The final equations as a plain model, in the parameters that were typed, for the algebra to work on.

The order of events and the limits are read off at the model's own values. So the result holds only near those, and
is used only where its R0 is the typed model's.
"""

import dataclasses
import math

import numpy as np

from dengue_fast._formulas.sampling import NEARBY, OWN, Sample, agree
from dengue_fast._long_term.counters import analysed
from dengue_fast._long_term.late_times import LATE
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.points import Points
from dengue_kernels.symbolic.graph import TIME, Formula, Node, names_in, number, rewrite, substitute, symbol

_REACHED = 1e-12  # A function of a very late time that is this near 0, 1 or -1 has that limit.
_WITH_LIMITS = ("lt", "le", "eq", "exp", "expit", "tanh", "div", "pow")


def under_last_rates(sample: Sample) -> Sample | None:
    """Return the same points for the final equations, with no events and no late time.

    Return None if those equations cannot be written out, or if their R0 differs from the model's.
    """
    model = _final_model(sample.model)
    if model is None:
        return None
    plain = Sample.at(model, sample.held, sample.parameters, len(sample))
    same = agree(plain.r0, sample.r0) | (np.maximum(plain.r0, sample.r0) < _REACHED)
    return plain.take(same) if same[[OWN, NEARBY]].all() else None


def _final_model(model: ModelSpec) -> ModelSpec | None:
    """Return the model that the equations tend to, in the model's own parameters, or None if it needs others."""
    final = analysed(Points.of(model, model.parameters, 1))

    def value(node: Node) -> float:
        known = all(name in final.parameters for name in names_in([node]))
        return float(Formula([node])(final.parameters, 1)[0, 0]) if known else np.nan

    def limit(node: Node, args: list[Node]) -> Node | None:
        if not args or LATE.name not in names_in([node]):
            return None
        if node.op == "where" and args[0].op == "number":
            return args[1] if args[0].value else args[2]
        if node.op in ("min", "max") and not np.isnan(value(node)):
            return args[0] if value(node) == value(node.args[0]) else args[1]
        reached = [end for end in (0, 1, -1) if node.op in _WITH_LIMITS and abs(value(node) - end) < _REACHED]
        return number(reached[0]) if reached else None

    graphs = rewrite([*final.model.system.rhs, *final.model.infection.values()], limit)
    graphs = substitute(graphs, {f"@final {name}": node for name, node in _last_values(model).items()})
    if not {*model.parameters, *model.states, TIME.name}.issuperset(names_in(graphs)):
        return None
    count = len(model.states)
    system = dataclasses.replace(model.system, rhs=tuple(graphs[:count]))
    return model.replaced(system=system, events={}, infection=dict(zip(model.infection, graphs[count:])))


def _last_values(model: ModelSpec) -> dict[str, Node]:
    """Return the final value of each parameter that timed events set, assuming that each event acts once."""
    values = {name: symbol(name) for name in model.system.set_by_events}
    timed = [(at, event) for event in model.system.events for at in event.at]
    times = Formula([at for at, _ in timed]).each(model.parameters)
    for time, (at, event) in sorted(zip(times, timed), key=lambda pair: pair[0]):
        if math.isfinite(time):
            before = values | {TIME.name: at}
            values |= {name: substitute([new], before)[0] for name, new in event.changes if name in values}
    return values
