"""The simulator beside SciPy's odeint, for a year of weekly cases in an SEIR model."""

import contextlib
import functools
import subprocess
from collections.abc import Callable, Iterator

import numba
import numpy as np
from scipy.integrate import odeint, solve_ivp

import dengue_fast
from benchmarks.commands import trees
from benchmarks.stopwatch import Row, Session, error_of
from dengue_kernels.arrays import Array

_SIGMA, _GAMMA, _PEOPLE = 0.2, 1 / 7, 1e6
_MODEL = {
    "name": "seir",
    "infected": ["E", "I"],
    "parameters": {"beta": 0.3, "sigma": _SIGMA, "gamma": _GAMMA, "N": _PEOPLE},
    "definitions": {"incidence": "sigma * E"},
    "equations": {
        "S": "-beta * S * I / N",
        "E": "beta * S * I / N - incidence",
        "I": "incidence - gamma * I",
        "R": "gamma * I",
    },
    "initial": {"S": "N"},
}
_DAYS = 7.0 * np.arange(53)
_MEMBERS, _CHECKED = 64, 8
_TOLERANCES = 10 ** -np.arange(4, 13.1, 0.25)


def _rhs(y: Array, t: float, beta: float) -> tuple[float, ...]:
    """The equations at their quickest in Python: on floats, and with the count of cases in place of R."""
    S, E, I, _ = y.tolist()
    infections, cases = beta * S * I / _PEOPLE, _SIGMA * E
    return -infections, infections - cases, cases - _GAMMA * I, cases


@numba.njit
def _numba_rhs(y: Array, t: float, beta: float) -> Array:
    infections, cases = beta * y[0] * y[2] / _PEOPLE, _SIGMA * y[1]
    return np.array((-infections, infections - cases, cases - _GAMMA * y[2], cases))


def _odeint_cases(rhs: Callable[..., object], rtol: float, values: Array) -> Array:
    """Return the weekly cases. Errors are measured against 1 + cases, so atol equals rtol."""
    counted = odeint(rhs, (_PEOPLE, 0.0, values[1], 0.0), _DAYS, (float(values[0]),), rtol=rtol, atol=rtol)[:, 3]
    return counted[1:] - counted[:-1]


def _exact_cases(values: Array) -> Array:
    """Return the weekly cases from DOP853, with a count that starts anew each week."""
    y, cases = np.array([_PEOPLE, 0, values[1], 0]), []
    for _ in _DAYS[1:]:
        week = solve_ivp(lambda t, y: _rhs(y, t, values[0]), (0, 7), [*y[:3], 0], "DOP853", rtol=1e-12, atol=1e-14)
        y = week.y[:, -1]
        cases.append(y[3])
    return np.array(cases)


def fitting(session: Session) -> Iterator[Row]:
    """Time each side on the same members. odeint gets the loosest tolerance at which its error is as small as ours."""
    members = np.random.default_rng(0).uniform([0.2, 1], [0.5, 100], (_MEMBERS, 2))
    checked = members[: session.size(_CHECKED, 1)]
    exact = np.array([_exact_cases(values) for values in checked])
    solve = dengue_fast.simulator(_MODEL, ["beta", "initial_I"], _DAYS[1:], variables=[], per_interval=["incidence"])
    error = error_of(solve(checked)[..., 0], exact)
    for rtol in _TOLERANCES:
        if error_of(np.array([_odeint_cases(_numba_rhs, rtol, values) for values in checked]), exact) <= error:
            break

    def loop(function: Callable[[Array], object]) -> Callable[[], object]:
        return lambda: [function(values) for values in members]

    # Called directly, the compiled function is spared Numba's look at the types of its arguments.
    compiled_rhs = _numba_rhs.compile((numba.float64[::1], numba.float64, numba.float64))
    sides = {
        "simulator, one member in each call": loop(solve),
        "simulator, 64 members in each call": lambda: solve(members),
        "odeint, Python": loop(functools.partial(_odeint_cases, _rhs, rtol)),
        "odeint, Numba": loop(functools.partial(_odeint_cases, compiled_rhs, rtol)),
    }
    seconds = session.race(sides, 9)
    one, many, python, compiled = seconds.values()
    row = functools.partial(Row, "weekly cases", "SEIR")
    yield row("largest error / (1 + cases)", error)
    yield row("odeint's rtol for that error", rtol)
    for side, taken in seconds.items():
        yield row(f"{side}: microseconds a member", 1e6 * taken / _MEMBERS)
    yield row("one member: speed / odeint with Python", python / one, at_least=3)
    yield row("one member: speed / odeint with Numba", compiled / one, at_least=1)
    yield row("64 members: speed / the faster loop over odeint", min(python, compiled) / many, at_least=20)


def one_simulate(session: Session) -> Iterator[Row]:
    """Time `simulate` of one member, with other values in each call, and beside the commit of `--against`."""
    calls = session.size(50, 1)
    line = (
        f"for k in range({calls}): dengue_fast.simulate({dengue_fast.load_model(_MODEL).text!r}, "
        f"parameters={{'beta': 0.3 + k / 1000}}, initial={{'I': 10}}, times={_DAYS.tolist()})"
    )

    def send(process: subprocess.Popen[str]) -> None:
        assert process.stdin and process.stdout
        print(line, file=process.stdin, flush=True)
        assert process.stdout.readline(), "the run failed"

    with trees(session) as both, contextlib.ExitStack() as stack:
        sides = {side: functools.partial(send, stack.enter_context(tree.session())) for side, tree in both.items()}
        seconds = session.race(sides, 9)
    row = functools.partial(Row, "simulate one member", "SEIR")
    yield row("milliseconds", 1e3 * seconds["ours"] / calls)
    if "other" in seconds:
        yield row(f"time / {session.against}'s", seconds["ours"] / seconds["other"], at_most=0.5)
