"""Seeded random compartmental models, with equations that SciPy can run without any code of the product."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import root
from scipy.special import expit

FUNCTIONS = {"where": lambda test, a, b: a if test else b, "expit": expit, "exp": np.exp, "min": min, "max": max}
# What multiplies the incidence. Each is 1 without infection, or as good as that.
RESPONSES = [
    "1",
    "1",
    "1 / (1 + I / level)",
    "(1 + 3 * I / level)",
    "(1 + 4 * I^8 / (level^8 + I^8))",
    "(1 + 3 * expit(200 * (I / level - 1)))",
    "exp(-I / level)",
    "max(1 - I / level, 0.3)",
    "min(1 + 4 * I / level, 3)",
]
TREATMENTS = ["0", "0", "cure * min(I, level)", "cure * I / (1 + I / level)", "cure * where(I < level, I, level)"]


class RandomModel:
    def __init__(self, seed):
        self.generator = generator = np.random.default_rng(seed)
        self.size = size = self._pick([1.0, 1e3, 2e6])
        ranges = {"gamma": 0.1, "sigma": 0.2, "waning": 0.02, "mu": 0.01, "cure": 0.3, "death": 0.02, "shots": 0.02}
        self.values = {name: value * 10 ** generator.uniform(-0.5, 0.5) for name, value in ranges.items()}
        self.values |= {"N0": size, "level": size * 10 ** generator.uniform(-3, -1), "beta": 0.3}
        self.rates, self.new, self.definitions, self.groups = {"S": "0", "I": "0"}, {}, {}, []
        self.start = {"S": 0.8 * size, "I": 0.2 * size}
        self.demography = self._pick(["closed", "closed", "inflow", "inflow", "two names", "logistic", "carried"])
        self._hosts()
        self.core = list(self.rates)
        if self._pick([False, False, True]):
            self.rates["C"] = "incidence"
        self.states, self.infected = list(self.rates), [state for state in self.core if state in self.new]
        # A carried total has no region, so only its initial value can say how large it is.
        self.has_initial = self.demography == "carried" or self._pick([True, True, False])
        self.derives_terms = self._pick([False, False, True])
        lines = [f"{name} = {text}" for name, text in self.definitions.items()]
        rates, new = (
            ", ".join(table[s] for s in names) for table, names in ((self.rates, self.core), (self.new, self.infected))
        )
        body = [f"{', '.join(self.core)}, = y", *lines, f"return [{rates}], [{new}]"]
        self._code = "def f(y):\n    " + "\n    ".join(body).replace("^", "**")

    def _pick(self, options):
        return options[self.generator.integers(len(options))]

    def _move(self, source, target, rate):
        for state, sign in ((source, "-"), (target, "+")):
            if state:
                self.rates[state] = f"{self.rates.get(state, '0')} {sign} {rate}"

    def _hosts(self):
        first, last = self._pick(["I", "E"]), self._pick(["S", "R", "R"])
        self._move("S", first, "incidence")
        self.new |= {"I": "0", first: "incidence"}
        if first == "E":
            self._move("E", "I", "sigma * E")
        self._move("I", last, f"(gamma * I + {self._pick(TREATMENTS)})")
        if last == "R" and self._pick([True, True, False]):
            self._move("R", "S", "waning * R")
        extra = self._pick([None, None, "vaccine", "strain", "vectors", "vectors"])
        if extra == "vaccine":
            self._move("S", "V", "(shots * S - waning * V)")
            self._move("V", first, "0.2 * force * V")
            self.new[first] += " + 0.2 * force * V"
        if extra == "strain":
            self._move("S", "J", "0.25 * S * J / N0")
            self._move("J", last, "gamma * J")
            self.new["J"] = "0.25 * S * J / N0"
        self.hosts = list(self.rates)
        self.groups.append(
            (self.hosts, "total" if self.demography in ("closed", "two names", "carried") else "at_most")
        )
        self.definitions["N"] = " + ".join(self.hosts)
        self._demography()
        divisor = self._pick(["N0", "M" if "M" in self.rates else "N"])
        if extra == "vectors":
            self._vectors(divisor)
        infectious = "W" if extra == "vectors" else "I"
        self.definitions["force"] = f"beta * {infectious} / {divisor} * {self._pick(RESPONSES)}"
        self.definitions["incidence"] = "force * S"

    def _demography(self):
        self.values["b"] = self.values["mu"]
        births = {"inflow": "mu * N0", "logistic": "mu * N * (3 - 2 * N / N0)"}.get(self.demography, "b * N")
        if self.demography != "closed":
            self._move(None, "S", births)
            for state in self.hosts:
                self._move(state, None, f"mu * {state}")
        self.closed = self.demography not in ("inflow", "logistic")
        if not self.closed and self._pick([True, False]):
            self._move("I", None, "death * I")
        if self.demography == "carried":
            self.rates["M"], self.start["M"] = "b * M - mu * M", self.size

    def _vectors(self, divisor):
        births = self._pick(["0.1 * N0", "0.1 * (U + W)", "0.3 * (U + W) * (1 - (U + W) / (1.5 * N0))"])
        self.new["W"] = f"0.2 * U * I / {divisor}"
        self.rates |= {"U": f"{births} - {self.new['W']} - 0.1 * U", "W": f"{self.new['W']} - 0.1 * W"}
        self.start |= {"U": 0.9 * self.size, "W": 0.1 * self.size}
        self.groups.append((["U", "W"], "total"))

    @property
    def text(self):
        tables = {"parameters": self.values, "definitions": self.definitions, "equations": self.rates}
        tables |= {
            "infection": {} if self.derives_terms else self.new,
            "initial": self.start if self.has_initial else {},
        }
        lines = ['name = "random"', f"infected = {self.infected}" if self.derives_terms else ""]
        for name, table in tables.items():
            lines += [f"[{name}]", *(f'{key} = "{value}"' for key, value in table.items())] if table else []
        groups = [*self.groups, *[(["M"], "total")] * ("M" in self.rates)]
        lines += [
            "[region]",
            *(f'g{i} = {{ states = {names}, {kind} = "N0" }}' for i, (names, kind) in enumerate(groups)),
        ]
        return "\n".join(lines)

    def at(self, beta):
        scope = {**FUNCTIONS, **self.values, "beta": beta}
        exec(self._code, scope)
        return Peer(self, scope["f"])


class Peer:
    """The equations at one point, without the counter."""

    def __init__(self, model, function):
        self.model, self._function = model, function
        self.infected = np.isin(model.core, model.infected)
        sums = [model.hosts] * model.closed + [["M"]] * ("M" in model.rates)
        sums += [["U", "W"]] * model.rates.get("U", "").startswith("0.1 * (U")
        self.totals = np.array([np.isin(model.core, names) for names in sums], float).reshape(-1, len(model.core))

    def rhs(self, y):
        with np.errstate(all="ignore"):
            return np.array(self._function(y)[0], float)

    def jacobian(self, y, part=0):
        """Of the equations, or with part = 1 of the new-infection terms."""
        steps = 1e-6 * np.where(y > 0, y, 1e-6 * self.model.size)
        ahead, behind = ([self._function(y + sign * step)[part] for step in np.diag(steps)] for sign in (1, -1))
        return (np.array(ahead, float) - np.array(behind, float)).T / (2 * steps)

    def r0(self, y):
        f, growth = self.jacobian(y, 1)[:, self.infected], self.jacobian(y)[self.infected][:, self.infected]
        return abs(np.linalg.eigvals(f @ np.linalg.inv(f - growth))).max(), np.linalg.eigvals(growth).real.max()

    def is_at_rest(self, y):
        return (abs(self.rhs(y)) <= 1e-7 * abs(self.jacobian(y)) @ y + 1e-15 * self.model.size).all()

    def positive_roots(self, tries):
        """By MINPACK in logarithms, from random starts. Each total takes the place of its first state's equation."""
        size, replaced = self.model.size, self.totals.argmax(axis=1)

        def residual(logarithms):
            y = size * np.exp(np.clip(logarithms, -60, 20))
            f = self.rhs(y) / y
            f[replaced] = self.totals @ y / size - 1
            return f

        for _ in range(tries):
            start = self.model.generator.uniform(
                -1, 0, len(self.infected)
            ) + self.infected * self.model.generator.uniform(-9, 0)
            with np.errstate(all="ignore"):
                found = root(residual, start, tol=1e-12)
            if abs(found.fun).max() < 1e-11 and found.x.min() > -20 and found.x.max() < 10:
                yield size * np.exp(found.x)

    def end(self, start, time):
        """The floor is far below any trough that these models have."""
        options = {"rtol": 1e-7, "atol": 1e-25 * self.model.size}
        return solve_ivp(lambda _, y: self.rhs(np.maximum(y, 0)), (0, time), start, "LSODA", **options).y[:, -1]
