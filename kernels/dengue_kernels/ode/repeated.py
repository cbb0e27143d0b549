"""Solve one problem again and again for other values, with next to no work in Python.

One call of a kernel works out each member's inputs, takes it through the explicit stepper, and evaluates its outputs.
That is the first pass of `Problem.solve`. A member for which this pass leaves any doubt goes to `Problem.solve` itself,
so the accuracy is the same.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import types

from dengue_kernels.arrays import Array
from dengue_kernels.compiling import cancelling
from dengue_kernels.compiling.common_code import MATRIX, compiled_kernel, helper
from dengue_kernels.compiling.intrinsics import call_at
from dengue_kernels.compiling.scalar_code import lookups_in, scalar_code
from dengue_kernels.ode.accuracy import DEPLETED, MANY_STEPS, OSCILLATING, Problem
from dengue_kernels.ode.integrator import Integrator
from dengue_kernels.ode.record import NEGATIVE, NONFINITE, OK, STATUS_ROW
from dengue_kernels.ode.scheduling import IDLE, run_queue
from dengue_kernels.symbolic.graph import TIME, ZERO, Formula, Node, apply, substitute, symbol
from dengue_kernels.vector.machine import aligned

NOT_ALLOWED = -2  # The status of a member whose values are out of range.
_DOUBTFUL = -1  # The status of a member that the first pass has not settled.
_SAVED_NUMBERS = 2**16  # Members are run in groups whose saved states are about so many,
_FEWEST_IN_GROUP = 8  # but of at least so many members,
_MOST_IN_GROUP = 256  # and at most so many.
_SOLVED_NUMBERS = 2**21  # The same for the members that go to `Problem.solve`.
_NO_LIMIT = -1  # On the blocks of steps in one call. No member takes many in the first pass.
_FLOATS, _INTEGERS, _CUBE = types.float64[::1], types.int64[::1], types.float64[:, :, ::1]
_run_queue = helper(run_queue)


def given_symbol(index: int) -> Node:
    """Return the symbol for one of the numbers from which all inputs of a member follow."""
    return symbol(f"@given {index}")


def integral_symbol(index: int) -> Node:
    """Return the symbol for the integral of one of `Problem.integrated` since the saved time before."""
    return symbol(f"@integral {index}")


@dataclass(frozen=True)
class MemberFormulas:
    """How a member's inputs and outputs follow from some given numbers, as expressions of `given_symbol`."""

    given: Array  # (numbers,): each member has its own values for the first `varied`, and shares the others.
    varied: int
    parameters: Mapping[str, Node]
    start: Sequence[Node]
    cancelled: float  # A negative start within this share of the largest is what rounding leaves of 0.
    allowed: Node  # It is 1 if the member's values are in range.
    outputs: Sequence[Node]  # Of time, the states, the parameters by their names, and `integral_symbol`.
    kept_times: int  # So many of the first saved times have outputs.


class RepeatedProblem:
    """Gives the outputs of any members. `example` is the problem of a single one. Threads may share this object."""

    def __init__(self, example: Problem, formulas: MemberFormulas) -> None:
        self._example, self._formulas = example, formulas
        self._given = [given_symbol(index) for index in range(len(formulas.given))]
        self._inputs = Formula([formulas.allowed, *formulas.start, *formulas.parameters.values()])
        states = example.system.with_parameter_states.states
        fixed = {name: node for name, node in formulas.parameters.items() if name not in states}
        self._output_graphs = substitute(formulas.outputs, fixed)
        self._outputs = Formula(self._output_graphs)
        self._saved_names = [*states, *(integral_symbol(index).name for index in range(len(example.integrated)))]
        self._shape = (formulas.kept_times, len(formulas.outputs))
        completed = example.completed()
        self._first_pass = None
        if completed.one_pass_may_do:
            self._first_pass = _FirstPass(completed, formulas, self._output_graphs)
        else:
            example.solve()  # This compiles its stepper.

    def solve(self, values: Array) -> tuple[Array, Array | None]:
        """Return the outputs (members, times, outputs) for `values` (members, varied), which must be in C order.

        Also return each member's status, or None if all are OK. One that is not has NaN for all its outputs.
        """
        outputs, status = np.empty((len(values), *self._shape)), np.empty(len(values), np.int64)
        if self._first_pass is None:
            status[:] = _DOUBTFUL
        elif not self._first_pass.run(values, outputs, status):
            return outputs, None
        doubtful = np.flatnonzero(status == _DOUBTFUL)
        size = max(_SOLVED_NUMBERS // (len(self._saved_names) * len(self._example.times)), _FEWEST_IN_GROUP)
        for first in range(0, len(doubtful), size):
            members = doubtful[first : first + size]
            outputs[members], status[members] = self._solve_fully(values[members])
        return outputs, status if status.any() else None

    def _solve_fully(self, values: Array) -> tuple[Array, Array]:
        """Return the outputs and the status of some members, by way of `Problem.solve`."""
        formulas, example = self._formulas, self._example
        given = dict(zip((node.name for node in self._given), [*values.T, *formulas.given[formulas.varied :]]))
        allowed, *rows = self._inputs(given, len(values))
        members = np.flatnonzero(allowed == 1)
        outputs, status = np.full((len(values), *self._shape), np.nan), np.full(len(values), NOT_ALLOWED)
        if not members.size:
            return outputs, status
        n = len(formulas.start)
        start = np.array(rows[:n])[:, members]
        if example.system.nonnegative:
            start[(start < 0) & (start > -formulas.cancelled * start.max(axis=0))] = 0
        parameters = {name: row[members] for name, row in zip(formulas.parameters, rows[n:])}
        solution = dataclasses.replace(example, start=start, parameters=parameters).solve()
        known = {name: value[members, None] if np.ndim(value) else value for name, value in given.items()}
        known |= dict(zip(self._saved_names, [*solution.saved, *solution.integrals])) | {TIME.name: example.times}
        found = self._outputs(known, solution.saved.shape[1:])[:, :, : formulas.kept_times]
        status[members] = solution.status
        if example.system.nonnegative:
            status[members[(start < 0).any(axis=0)]] = NEGATIVE
        status[members[~np.isfinite(start).all(axis=0)]] = NONFINITE
        outputs[members] = found.transpose(1, 2, 0)
        outputs[status != OK] = np.nan
        return outputs, status


class _FirstPass:
    """The compiled path. `problem` has all its auxiliary states."""

    def __init__(self, problem: Problem, formulas: MemberFormulas, outputs: Sequence[Node]) -> None:
        self._problem, self._formulas = problem, formulas
        per_member = (len(problem.start) + len(problem.integrated)) * len(problem.times)
        self._group = min(max(_SAVED_NUMBERS // per_member, _FEWEST_IN_GROUP), _MOST_IN_GROUP)
        stepper = problem.first_pass()[0]
        self._record, self._stepper = stepper.record, stepper.first_code()
        given = [given_symbol(index) for index in range(len(formulas.given))]

        fields = self._own_fields(stepper)
        self._rows = np.array(list(fields), np.int64)
        inputs = [self._suits_first_pass(), *fields.values()]
        at_start = lookups_in(inputs)
        self._inputs = scalar_code(inputs, [*given, *at_start], "the model's inputs")
        self._given = np.concatenate([formulas.given, Formula(at_start)({}, 1)[:, 0]])

        timed = [TIME, *lookups_in(outputs)]
        integrals = [integral_symbol(index) for index in range(len(problem.integrated))]
        known = [*given, *timed, *problem.system.symbols, *integrals]
        self._outputs = scalar_code(outputs, known, "the model's outputs")
        times = problem.times[: formulas.kept_times]
        self._timed = np.ascontiguousarray(Formula(timed)({TIME.name: times}, len(times)).T)
        self._output_inputs = np.concatenate([formulas.given, np.zeros(len(known) - len(given))])

        self._kernel = compiled_kernel(_run_group, _TYPES, "the simulator's loop")
        self._idle_workspaces = [self._workspace()]

    def run(self, values: Array, outputs: Array, status: Array) -> int:
        """Fill in the outputs and the status of these members, and return how many are left in doubt."""
        try:
            workspace = self._idle_workspaces.pop()
        except IndexError:  # Other threads have them all.
            workspace = self._workspace()
        arrays, flag, doubtful = workspace[0], cancelling.FLAG.get(), 0
        for first in range(0, len(values), self._group):
            doubtful += self._kernel(values, first, outputs, status, flag, *arrays)
            cancelling.check()
        self._idle_workspaces.append(workspace)
        return doubtful

    def _own_fields(self, stepper: Integrator) -> dict[int, Node]:
        """Return the rows of a record that differ between members, each with the value that `first_pass` gives it."""
        system, parameters, places = self._problem.system, self._formulas.parameters, self._record.places
        start = [*self._formulas.start]
        start += [parameters.get(name, ZERO) for name in system.states[len(start) :]]
        (step,) = substitute(
            [self._problem.first_step_formula()], {**parameters, **dict(zip(system.states, start)), TIME.name: ZERO}
        )
        lowest = functools.reduce(functools.partial(apply, "min"), start[: system.compartments])
        single = {
            "h": step,
            "time_scale": stepper.time_scale_formula(step, float(self._problem.times[-1])),
            "lowest": lowest,
            "depleted": apply("where", apply("le", 0, lowest), DEPLETED, 0),
        }
        rows = np.arange(self._record.rows)
        fields = {int(rows[places[name]]): node for name, node in single.items()}
        fields |= dict(zip(rows[places["state"]].tolist(), start))
        used = [parameters[name] for name in stepper.parameter_names]
        return fields | dict(zip(rows[places["parameters"]].tolist(), used))

    def _suits_first_pass(self) -> Node:
        """Return an expression that is 1 if a member is allowed, and no event sets its parameters before the start."""
        system, suits = self._problem.system, self._formulas.allowed
        own_states = set(system.states[: system.compartments])
        for event in system.events:
            if not own_states.issuperset(name for name, _ in event.changes):
                for at in substitute(event.at, self._formulas.parameters):
                    suits = suits * apply("le", 0, at)
        return suits

    def _workspace(self) -> tuple[tuple[object, ...], object]:
        """Return the kernel's arrays for one thread, and the batch that owns the tables to which they point."""
        problem, record, width = self._problem, self._record, self._stepper.width
        group = dataclasses.replace(problem, start=np.repeat(problem.start, self._group, axis=1))
        _, batch, saved = group.first_pass()
        batch["max_steps"] = np.minimum(batch["max_steps"], MANY_STEPS + 1)  # More would leave the member in doubt.
        rows = np.arange(record.rows)
        turns = rows[record.places["turns"]]
        lowest = rows[record.places["lowest"]] if problem.system.nonnegative else -1
        settings: list[Any] = [self._inputs.address, self._stepper.address, self._outputs.address, record.changing_rows]
        settings += [rows[record.places["steps"]], lowest, turns[0], turns[-1] + 1]
        arrays = (
            np.array(settings, np.int64),
            self._given.copy(),
            self._rows,
            np.empty(1 + len(self._rows)),
            np.empty(max(self._inputs.scratch_rows, self._outputs.scratch_rows, 1)),
            batch.storage.copy(),
            batch.storage,
            np.empty(self._group, np.int64),
            aligned(record.rows, width),
            aligned(self._stepper.scratch_rows, width),
            np.array([batch.tables[name].ctypes.data for name in record.tables], np.int64),
            np.empty(width, np.int64),
            saved,
            self._timed,
            self._output_inputs.copy(),
        )
        return arrays, batch


def _run_group(
    values: Array,  # (members, varied)
    first: int,  # The first member of this group.
    outputs: Array,  # (members, times, outputs)
    status: Array,  # (members,)
    cancelled: Array,
    settings: Array,  # The addresses of the three programs, and some rows of a record: see below.
    given: Array,  # What the program for the inputs reads.
    own_rows: Array,  # The rows of a record that it gives values for,
    inputs: Array,  # and its results: whether the member suits this pass, and then those values.
    scalar_scratch: Array,
    template: Array,  # (rows, group): records as they are before a run.
    records: Array,
    queue: Array,  # (group,)
    work: Array,  # This and the next three are as for `run_queue`.
    scratch: Array,
    tables: Array,
    lanes: Array,
    saved: Array,  # (states and integrals, group, times), to which the stepper writes.
    timed: Array,  # (times, 1 + lookups): each time, and the series' values there.
    known: Array,  # What the program for the outputs reads: the given numbers, a row of `timed`, and a saved column.
) -> int:
    """Run a group of members through the first pass. Return how many of them are left in doubt."""
    input_code, stepper_code, output_code, changing_rows = settings[0], settings[1], settings[2], settings[3]
    steps_row, lowest_row, first_turns_row, end_of_turns = settings[4], settings[5], settings[6], settings[7]
    count, queued = min(len(queue), len(values) - first), 0
    for slot in range(count):
        status[first + slot] = _DOUBTFUL
        for index in range(values.shape[1]):
            given[index] = values[first + slot, index]
        call_at(input_code, given, scalar_scratch, inputs)
        if inputs[0] == 1.0:
            for row in range(len(records)):
                records[row, slot] = template[row, slot]
            for index in range(len(own_rows)):
                records[own_rows[index], slot] = inputs[1 + index]
            queue[queued] = slot
            queued += 1

    for lane in range(len(lanes)):
        lanes[lane] = IDLE
        for row in range(len(work)):
            work[row, lane] = 0.0
    _run_queue(stepper_code, records, queue[:queued], changing_rows, work, scratch, tables, lanes, cancelled, _NO_LIMIT)

    doubtful, saved_at = count, len(known) - len(saved)
    for slot in queue[:queued]:
        is_settled = records[STATUS_ROW, slot] == OK and records[steps_row, slot] <= MANY_STEPS
        is_settled &= lowest_row < 0 or records[lowest_row, slot] >= 0
        for row in range(first_turns_row, end_of_turns):
            is_settled &= abs(records[row, slot]) < OSCILLATING
        if not is_settled:
            continue
        status[first + slot] = OK
        doubtful -= 1
        for index in range(values.shape[1]):
            known[index] = values[first + slot, index]
        for time in range(len(timed)):
            for index in range(timed.shape[1]):
                known[saved_at - timed.shape[1] + index] = timed[time, index]
            for row in range(len(saved)):
                known[saved_at + row] = saved[row, slot, time]
            call_at(output_code, known, scalar_scratch, outputs[first + slot, time])
    return doubtful


_TYPES = (
    *(MATRIX, types.int64, _CUBE, _INTEGERS, types.uint8[::1], _INTEGERS, _FLOATS, _INTEGERS, _FLOATS, _FLOATS),
    *(MATRIX, MATRIX, _INTEGERS, MATRIX, MATRIX, _INTEGERS, _INTEGERS, _CUBE, MATRIX, _FLOATS),
)
