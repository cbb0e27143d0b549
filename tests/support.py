"""Models for tests, and an evaluator of model files that shares no code with the product."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import dengue_fast

DATA = Path(__file__).parent / "data"
REFERENCE = json.loads((DATA / "reference.json").read_text())["cases"]
BUILT_IN = ["therapeutic_vaccine", "preventive_vaccine", "treatment", "two_vectors"]
MULTIYEAR_SHARES = json.loads((DATA / "multiyear.json").read_text())["shares"]  # By the period, in years.
# Multiyear's single labels are noise, so the reference's shares and ours are two samples, of 8,192 and 4,096 starts.
# Their difference has a standard deviation of 0.009.
MULTIYEAR_ERROR = 0.02
COMMAND = [sys.executable, "-m", "dengue_fast"]

# Each model costs a compile, so few serve many tests.
LOGISTIC = """
name = "logistic"
[parameters]
r = 1
K = 1
[equations]
x = "r * x * (1 - x / K)"
[initial]
x = 0.1
"""
SIR = """
name = "sir"
time_unit = "days"
[parameters]
beta = 0.5
gamma = 0.25
waning = 0
N = 1000
[definitions]
incidence = "beta * S * I / N"
[equations]
S = "waning * R - incidence"
I = "incidence - gamma * I"
R = "gamma * I - waning * R"
[infection]
I = "incidence"
[initial]
S = "N - 1"
I = 1
[disease_free]
S = "N"
[region]
all = { states = ["S", "I", "R"], total = "N" }
"""
# With a constant rate, x = exp(k r t).
GROWTH = """
name = "growth"
time_unit = "day"
[parameters]
r = 0
k = 1
[equations]
x = "k * r * x"
[initial]
x = 1
"""
OPEN_SIR = """
name = "open_sir"
[parameters]
beta = 0.5
gamma = 0.2
mu = 0.05
N = 1
[equations]
S = "mu * N - beta * S * I / N - mu * S"
I = "beta * S * I / N - (gamma + mu) * I"
R = "gamma * I - mu * R"
[infection]
I = "beta * S * I / N"
[initial]
S = "0.9 * N"
I = "0.1 * N"
[region]
all = { states = ["S", "I", "R"], at_most = "N" }
"""
LORENZ = """
name = "lorenz"
[parameters]
rho = 28
[equations]
x = "10 * (y - x)"
y = "x * (rho - z) - y"
z = "x * y - 8 / 3 * z"
[initial]
x = 1
y = 1
z = 1
"""
POLYNOMIAL = """
name = "polynomial"
[parameters]
a = 0
b = 0
c = 0
d = 0
[equations]
x = "a + b * x + c * x^2 + d * x^3"
"""


def cli(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)


def names(variable):
    """The category names of a variable's values."""
    meanings = dict(zip(variable.attrs["flag_values"], variable.attrs["flag_meanings"].split()))
    return np.vectorize(lambda code: meanings.get(code, ""), otypes=[object])(variable.values).tolist()


class Independent:
    """A model file's equations, through Python's own parser."""

    def __init__(self, model, preset=None, **changes):
        file = tomllib.loads(dengue_fast.load_model(model).text)
        self.states = list(file["equations"])
        self.scope = {"sin": np.sin, "cos": np.cos, "pi": np.pi}
        given = {**file.get("parameters", {}), **file.get("presets", {}).get(preset, {}), **changes}
        for name, value in given.items():
            self.scope[name] = eval(str(value["value"] if isinstance(value, dict) else value), {"pi": np.pi})
        self.start = [eval(str(file["initial"].get(state, 0)), dict(self.scope)) for state in self.states]
        lines = [f"{name} = {text}" for name, text in file.get("definitions", {}).items()]
        body = [f"{', '.join(self.states)}, = state", *lines, f"return [{', '.join(file['equations'].values())}]"]
        exec("def rhs(t, state):\n    " + "\n    ".join(body).replace("^", "**"), self.scope)
        self.rhs = self.scope["rhs"]

    def solve(self, times, start=None, method="DOP853", rtol=1e-12, atol=1e-80):
        start = self.start if start is None else start
        options = {"t_eval": times, "method": method, "rtol": rtol, "atol": atol, "first_step": 1e-6}
        return solve_ivp(self.rhs, (0, times[-1]), start, **options).y

    def jacobian(self, y):
        """By complex steps, which are exact to rounding."""
        return np.array([np.imag(self.rhs(0.0, y + 1e-30j * unit)) * 1e30 for unit in np.eye(len(y))]).T


def states_of(result, model, prefix=""):
    return np.array([result[prefix + state].values for state in dengue_fast.load_model(model).states])
