"""`simulator`: a compiled function from the values of some parameters to trajectories."""

from __future__ import annotations

import functools
import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from dengue_fast._attractors.outcomes import STATUSES
from dengue_fast._ensemble.arguments import from_arguments
from dengue_fast._ensemble.element_entries import ElementEntry, element_entries, is_draw
from dengue_fast._ensemble.labelled import label
from dengue_fast._ensemble.recipe import Recipe
from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._language.indices import bare_name, listed_names
from dengue_fast._loading.loading import ModelLike
from dengue_fast._model.settings import CANCELLED, targets_of
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.points import Points
from dengue_fast._tasks.simulate import SimulationJob
from dengue_kernels.arrays import Array
from dengue_kernels.ode.repeated import NOT_ALLOWED, MemberFormulas, RepeatedProblem, given_symbol, integral_symbol
from dengue_kernels.symbolic import filippov
from dengue_kernels.symbolic.graph import ONE, Formula, Node, apply, dependents, names_in, substitute

_ORIGIN = "simulator()"
_LARGEST = float(np.finfo(float).max)
_USE_SIMULATE = "Use simulate() for that."
_NOT_FOR_SIMULATOR = {
    **dict.fromkeys(("samples", "draws", "sampler", "seed"), "Draw the values, and pass them to the function."),
    **dict.fromkeys(("summaries", "output", "overwrite", "lazy", "progress", "chunk_size"), _USE_SIMULATE),
    **dict.fromkeys(
        ("workers", "client", "scheduler", "scheduler_file"),
        "The function runs in the thread that calls it. Call it from several threads or processes.",
    ),
    "events": "Write [events] in the model.",
}


class _SimulatorKeys(TypedDict, total=False):
    """The keys of a sweep file that `simulator` takes as further arguments."""

    preset: str | None
    parameters: Mapping[str, Any] | None
    initial: Mapping[str, Any] | None
    start: str | None
    start_date: Any
    series: Mapping[str, Any] | None
    table: Any
    table_columns: Sequence[str] | None
    method: str | None
    t_end: Any
    dt: float | None
    rtol: float | None
    atol: float | None
    max_steps: int | None


def simulator(
    model: ModelLike,
    vary: Sequence[str],
    times: Any = None,
    variables: Sequence[str] | None = None,
    per_interval: Sequence[str] | None = None,
    **keys: Unpack[_SimulatorKeys],
) -> Simulator:
    """Make a fast function from the values of some parameters to trajectories, for optimisers and samplers.

    All checking and compiling is done here, once. The function is as accurate as `simulate`.

    Parameters
    ----------
    model : str, path, dict or Model
        As for `load_model`.
    vary : sequence of str
        The parameters, and the initial states as ``initial_I``, whose values the function takes. Whatever is defined by
        them follows them. With indices, ``beta`` takes one value for all elements, and ``beta[:]`` one for each.
    times : sequence or "final", optional
        As for `simulate`.
    variables : sequence of str, optional
        The states, definitions or parameters that are wanted at those times. By default they are all the states.
        Give ``[]`` for none.
    per_interval : sequence of str, optional
        States or definitions whose integrals since the time before, or since t = 0, are wanted.
    **keys
        `preset`, `parameters`, `initial`, `start`, `table`, `table_columns`, `series`, `start_date`, `method`, `t_end`,
        `dt`, `rtol`, `atol` and `max_steps`, as for `simulate`. They must give a single member.

    Returns
    -------
    Simulator
        Called with a value for each of `vary`, it returns an array (time, variable). Called with an array (member,
        value), it returns (member, time, variable).

    Examples
    --------
    >>> decay = {"name": "decay", "parameters": {"k": 1}, "equations": {"x": "-k * x"}}
    >>> solve = simulator(decay, vary=["k", "initial_x"], times=[1, 2], per_interval=["x"])
    >>> solve.variables
    ('x', 'x_per_interval')
    >>> solve([0.5, 10]).round(3).tolist()
    [[6.065, 7.869], [3.679, 4.773]]
    >>> solve([[0.5, 10], [0.6, 10], [0.7, 10]]).shape
    (3, 2, 2)
    """
    if unknown := [key for key in keys if key not in _SimulatorKeys.__annotations__]:
        key = unknown[0]
        known = ["vary", "times", "variables", "per_interval", *_SimulatorKeys.__annotations__]
        raise InputError(f"{_ORIGIN}: unknown argument '{key}'. {_NOT_FOR_SIMULATOR.get(key) or suggest(key, known)}")
    names = [vary] if isinstance(vary, str) else vary
    if (
        not hasattr(names, "__len__")
        or isinstance(names, set | frozenset)
        or not all(isinstance(x, str) for x in names)
    ):
        raise InputError(f'{_ORIGIN}: vary cannot be {shown(vary)}. Give a list of names, as in ["beta", "initial_I"].')
    given = {"times": times, "variables": variables, "per_interval": per_interval, **keys}
    return Simulator(from_arguments("simulate", model, given, _ORIGIN), tuple(map(str, names)))


class Simulator:
    """The function that `simulator` returns. Threads may call it at once, and it can be pickled.

    Attributes
    ----------
    vary : tuple of str
        What each of the values that it takes stands for.
    times : ndarray
        The times along its result.
    variables : tuple of str
        The names along the last axis of its result: first the variables, and then those per interval.

    Examples
    --------
    >>> solve = simulator("therapeutic_vaccine", ["C_HV"], times=[30], variables=["I_H"])
    >>> round(solve([0.068]).item(), 3)
    7.152
    """

    def __init__(self, recipe: Recipe, vary: tuple[str, ...]) -> None:
        self._source = recipe, vary
        task = SimulationJob(recipe)
        _check_single(task)
        columns = _columns(task.model, vary)
        self._model = model = task.model.holding([name for names in columns.values() for name in names])
        self.vary = tuple(columns)
        self.times = task.stops[: task.time_count].copy()
        self.variables = (*task.asked, *(f"{name}_per_interval" for name in task.integrated))
        if not self.variables:
            raise InputError(f"{_ORIGIN}: there is nothing to return. Name some variables or per_interval.")
        task.ensemble.check()
        first = task.ensemble.members(np.array([0]))
        parameters = {name: float(np.ravel(value)[0]) for name, value in first.parameters.items()}
        usual = parameters | dict(zip(model.states, first.start[:, 0]))
        self._formulas, self._disease_free = _member_formulas(task, model, list(columns.values()), usual)
        self._problem = RepeatedProblem(task.problem(model, first.start, parameters), self._formulas)
        self._remedies, self._reported = task.remedies(), set[int]()

    def __call__(self, values: ArrayLike) -> Array:
        """Simulate one member or many.

        Parameters
        ----------
        values : array_like, shape (len(vary),) or (members, len(vary))

        Returns
        -------
        ndarray, shape (times, variables) or (members, times, variables)
            A member that fails, or whose values are out of range, is NaN throughout. The first of each kind is logged.

        Examples
        --------
        >>> simulator("therapeutic_vaccine", ["C_HV"], times=[10, 20], variables=["I_H"])([[0.06], [0.07]]).shape
        (2, 2, 1)
        """
        array = self._as_array(values)
        members = array if array.ndim == 2 else array.reshape(1, -1)
        outputs, status = self._problem.solve(self._with_disease_free(members) if self._disease_free else members)
        if status is not None:
            self._report(members, status)
        return outputs if array.ndim == 2 else outputs[0]

    def _as_array(self, values: Any) -> Array:
        """Return the values as the kernel takes them, or refuse them."""
        if hasattr(values, "iloc"):
            values = self._by_name(values)
        try:
            array = np.array(values, float, order="C", ndmin=1)
        except (TypeError, ValueError):
            raise InputError(f"{self._expected()}, not {shown(values)}.") from None
        if array.ndim > 2 or array.shape[-1] != len(self.vary):
            is_transposed = array.ndim == 2 and len(array) == len(self.vary)
            raise InputError(f"{self._expected()}, not shape {array.shape}.{' Transpose it.' if is_transposed else ''}")
        return array

    def _by_name(self, table: Any) -> Any:
        """Return a DataFrame's columns, or a Series' entries, in the order of `vary` if they have its names."""
        labels = set(table.axes[-1])
        if labels.issuperset(self.vary):
            return table[list(self.vary)]
        if not labels.isdisjoint(self.vary):
            raise InputError(f"{self._expected()}, and the table lacks {', '.join(set(self.vary) - labels)}.")
        return table

    def _expected(self) -> str:
        names = listed_names(self.vary)
        return f"The simulator takes {len(self.vary)} number(s), for {names}, or a row of those for each member"

    def _with_disease_free(self, members: Array) -> Array:
        """Return the values with further columns, for the states that start at their disease-free levels."""
        from dengue_fast._epidemic.disease_free import before_controls

        formulas, model = self._formulas, self._model
        columns = np.vstack([members.T, np.zeros((len(self._disease_free), len(members)))])
        given = {
            given_symbol(index).name: value for index, value in enumerate([*columns, *formulas.given[len(columns) :]])
        }
        parameters = Formula(list(formulas.parameters.values()))(given, len(members))
        usable = np.flatnonzero(np.isfinite(parameters).all(axis=0))
        if usable.size:
            points = Points.of(model, dict(zip(formulas.parameters, parameters[:, usable])), len(usable))
            levels = before_controls(points)[[model.states.index(state) for state in self._disease_free]]
            columns[len(self.vary) :, usable] = levels
        return np.ascontiguousarray(columns.T)

    def _report(self, members: Array, status: Array) -> None:
        """Warn of the first member of each kind of failure. An optimiser may meet thousands."""
        for code in set(status[status != 0].tolist()) - self._reported:
            self._reported.add(code)
            values = ", ".join(f"{name} = {x:.6g}" for name, x in zip(self.vary, members[(status == code).argmax()]))
            if code == NOT_ALLOWED:
                reason = "a value, or one that follows from it, is out of its range. Give the search bounds"
            else:
                reason = f"its status is {STATUSES[code]}. For such members: {self._remedies[STATUSES[code]]}"
            logging.getLogger("dengue_fast").warning(
                "The simulator gives NaN for %s, since %s. This is said only once.", values or "its member", reason
            )

    def __repr__(self) -> str:
        return (
            f"<Simulator of {self._model.name}: from {listed_names(self.vary)} "
            f"to {listed_names(self.variables)} at {len(self.times)} time(s)>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, self._source


@functools.lru_cache(maxsize=8)
def _unpickled(recipe: Recipe, vary: tuple[str, ...]) -> Simulator:
    """Build a simulator once in each process, since a pool of processes is sent it anew with every task."""
    return Simulator(recipe, vary)


def _entries(task: SimulationJob) -> dict[str, ElementEntry]:
    """Return the parameters and initial states that the arguments set."""
    return element_entries(task.model, task.sweep, task.recipe.arrays, _ORIGIN)


def _check_single(task: SimulationJob) -> None:
    """Refuse keys that make several members or a random one, and outputs that are no expression of the model."""
    if task.size > 1 or task.ensemble.freedom or any(is_draw(entry.value) for entry in _entries(task).values()):
        raise InputError(
            f"{_ORIGIN}: the arguments make members along {', '.join(task.member_dims)}, and must give a single one. "
            "Give one value for each name and one column for each series, and list in vary what is to change."
        )
    for name in task.asked:
        if name not in task.model.names:
            raise InputError(f"{_ORIGIN}: variables cannot hold '{name}'. {_USE_SIMULATE}")


def _columns(model: ModelSpec, vary: Sequence[str]) -> dict[str, list[str]]:
    """Return the name of each value that the function takes, with the parameters or the states that it sets."""
    states, where = set(map(bare_name, model.states)), f"{_ORIGIN}: vary"
    keys = []
    for key in vary:
        state = key.removeprefix("initial_")
        keys.append(state if bare_name(state) in states else key)
        if bare_name(key) in map(bare_name, model.about_series):
            raise InputError(f"{where}: '{key}' follows a series. Multiply it by a parameter, and vary that.")
        if bare_name(keys[-1]).strip() not in map(bare_name, model.names) and key.startswith("init"):
            raise InputError(f"{where}: unknown name '{key}'. {suggest(key, (f'initial_{name}' for name in states))}")
    if len(set(keys)) < len(keys):
        raise InputError(f"{where} has a name twice: {shown(list(vary), 200)}. List each once.")
    targets = {target.key: target for target in targets_of(model, keys, model.quantities, where)}
    columns: dict[str, list[str]] = {}
    for target in map(targets.__getitem__, keys):
        if target.whole:
            columns[label(model, target.whole.name)] = list(target.elements)
        else:
            columns |= {label(model, element): [element] for element in target.elements}
    return columns


def _member_formulas(
    task: SimulationJob, model: ModelSpec, columns: list[list[str]], usual: Mapping[str, float]
) -> tuple[MemberFormulas, list[str]]:
    """Return how a member follows from the values of these columns, and the states that need further columns.

    Those are the states that start disease-free, if that depends on the values. `usual` has the parameters and initial
    states of the member that the arguments give.
    """
    varied = {name for names in columns for name in names}
    entries = _entries(task)
    # An element that was set along with the others of its name keeps that value, even if one of those is varied.
    held = varied | {name for name, entry in entries.items() if isinstance(entry.value, Node)}
    rules = {name: rule for name, rule in task.ensemble.expressions().items() if name not in held}
    disease_free = []
    if task.ensemble.start == "disease_free" and not varied.isdisjoint(model.parameters):
        disease_free = [state for state in model.states if state not in varied and state not in entries]
    groups = [*columns, *([state] for state in disease_free)]
    count = len(groups)
    # Numbers are given too, and not compiled in, so that other values of them need no new code.
    rules = {name: rule for name, rule in rules.items() if rule.op != "number"}
    taken = {*varied, *disease_free, *rules}
    groups += [[name] for name in usual if name not in taken]
    graphs = {name: given_symbol(index) for index, names in enumerate(groups) for name in names}
    for name, rule in rules.items():
        (graphs[name],) = substitute([rule], {used: graphs[used] for used in names_in([rule])})

    moved = dependents(list(graphs.values()), map(given_symbol, range(count)))
    parameters = {name: graphs[name] for name in model.parameters}
    conditions: list[Node] = []
    for name, graph in graphs.items():
        if graph in moved and (name in parameters or name in varied):
            about = model.quantities[name]
            conditions += [apply("le", max(about.low, -_LARGEST), graph), apply("le", graph, min(about.high, _LARGEST))]
    repeats = [event.every for event in model.system.events if event.every is not None]
    conditions += [apply("lt", 0, every) for every in substitute(repeats, parameters)]
    outputs = [*(model.names[name] for name in task.asked), *map(integral_symbol, range(len(task.integrated)))]
    formulas = MemberFormulas(
        given=np.array([usual[names[0]] if names else 0.0 for names in groups]),
        varied=count,
        parameters=parameters,
        start=[graphs[state] for state in model.states],
        cancelled=CANCELLED,
        allowed=math.prod(dict.fromkeys(conditions), start=ONE),
        outputs=filippov.at_states(model.system.with_parameter_states, outputs),
        kept_times=task.time_count,
    )
    return formulas, disease_free
