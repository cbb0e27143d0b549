"""What a reader of R0 should know about the disease-free state at which it is taken."""

from dengue_fast._epidemic.disease_free import invadable
from dengue_fast._epidemic.reproduction import Reproduction

_MOVED = 1e-6  # A state that settles this far from its declared value, as a share of that, was not at rest.
_MOST_SHOWN = 12


def about_disease_free(known: Reproduction) -> list[str]:
    """Return the notes for the first of the points."""
    points, found, notes = known.points, known.disease_free, []
    model, totals = points.model, points.totals
    closed = ((totals.weights[..., 0] >= 0).all(axis=1) & (totals.pivots[:, 0] >= 0)).any()
    start, end = (dict(zip(model.states, y[:, 0])) for y in (found.start.state, found.state))
    shown = [f"{state} = {value:.7g}" for state, value in end.items() if state not in model.infection]
    used = ", ".join(shown if len(shown) <= _MOST_SHOWN else [*shown[:_MOST_SHOWN], "..."])
    if any(abs(end[state] - start[state]) > _MOVED * abs(start[state]) for state in model.disease_free):
        notes.append(f"[disease_free] is not at rest. The state used is where it settles: {used}.")
    if closed and not points.forced[0] and not found.open_ended[0]:
        notes.append(
            "The population is closed. Equilibria are those with its totals, whose zero eigenvalues are left out."
        )
        if shown and not model.disease_free:
            notes.append(f"The disease-free state is not unique. The one used is {used}; [disease_free] sets another.")
    elif totals.count[0] and not closed and not points.forced[0]:
        notes.append(
            "Some states keep a fixed balance, as when a total is carried as a state. Equilibria have that of the "
            "initial values, and its zero eigenvalue is left out."
        )
    if found.period[0] > 0:
        notes.append(f"The disease-free state is a cycle of period {found.period[0]:.7g}, shown at time 0.")
    elif not points.forced[0] and invadable(points, found)[0]:
        notes.append(
            "R0 is for a disease-free state that lacks an uninfected state which would spread there, because that "
            "one starts at 0. The invasion numbers give R0 at the others."
        )
    return notes
