"""A random model with indices agrees with its expansion, which Python's own loops and subscripts write out here."""

import functools
import itertools
import operator
import random

import numpy as np
import pytest
import tomli_w

from dengue_fast import analyze, simulate
from dengue_fast._loading.loading import find_model
from dengue_kernels.symbolic.graph import Formula


class Text:
    """Arithmetic on it gives the text of that arithmetic."""

    def __init__(self, text):
        self.text = text

    def __str__(self):
        return self.text


for _method, _sign in {"add": "+", "sub": "-", "mul": "*", "truediv": "/", "pow": "^"}.items():
    setattr(Text, f"__{_method}__", lambda a, b, sign=_sign: Text(f"({a} {sign} {b})"))
    setattr(Text, f"__r{_method}__", lambda a, b, sign=_sign: Text(f"({b} {sign} {a})"))


class Elements:
    """x[1, 2] gives the plain name x_1_2."""

    def __init__(self, name):
        self.name = name

    def __getitem__(self, at):
        return Text("_".join(map(str, [self.name, *np.atleast_1d(at)])))


class RandomModel:
    """An epidemic in groups, whose rates are random expressions in sums, subscripts and functions of its own."""

    def __init__(self, seed):
        self.random = rng = random.Random(seed)
        self.sizes = {"strain": rng.randint(2, 3), "age": rng.randint(2, 3)}
        self.indices = {"strain": self.sizes["strain"], "age": ["child", "adult", "old"][: self.sizes["age"]]}
        self.data = {"b": ["strain"], "w": ["age"], "c": ["age", "age"], "q": rng.sample(["strain", "age"], 2)}
        self.values = {
            name: np.round(np.random.default_rng([seed, at]).uniform(0.5, 1.5, [self.sizes[i] for i in over]), 3)
            for at, (name, over) in enumerate(self.data.items())
        }
        self.fresh = (f"k{count}" for count in itertools.count())
        self.function = rng.choice(["u / (1 + v)", "u * v / (u + v)", "max(u, v) * mu + u"])
        condition = rng.choice(["j != i", "j > i", "j != i and i + j < 5"])
        both, i, a = {"i": "strain", "a": "age"}, {"i": "strain"}, {"a": "age"}
        # Each entry is a name, its loops, their condition, and its value.
        self.definitions = [
            ("force", both, "", f"{self.rate(both)} * sum(c[a, e] * I[i, e] for e in age) + 0.1 * z[i]"),
            ("z", {"j": "strain"}, "", f"sum(y[i, j] for i in strain if {condition})"),
        ]
        self.equations = [
            ("S", a, "a == 1", "mu - S[a] * sum(force[i, a] for i in strain) - (w[a] + mu) * S[a]"),
            ("I", both, "", f"S[a] * force[i, a] - (mu + {self.rate(both)} / 9) * I[i, a]"),
            ("R", i, "", f"mu * sum(I[i, a] for a in age) - (mu + {self.rate(i, states=True)}) * R[i]"),
            ("y", {"i": "strain", "j": "strain"}, condition, f"R[i] * force[j, 1] - {self.rate(i)} * y[i, j]"),
            ("S", a, "a > 1", "w[a - 1] * S[a - 1] - S[a] * sum(force[i, a] for i in strain) - w[a] * S[a]"),
        ]
        self.initial = [("S", a, "", "0.1 * w[a]"), ("I", both, "i != 2 or a > 1", f"1e-3 * {self.rate(both)}")]

    def rate(self, loops, depth=3, states=False):
        """A positive expression in the parameters and the variables of these loops."""
        rng = self.random
        inner = functools.partial(self.rate, depth=depth - 1, states=states)
        kind = rng.choice(["leaf", "operator", "operator", "loop", "loop", "call"]) if depth else "leaf"
        if kind == "operator":
            return f"({inner(loops)} {rng.choice('+*/')} {inner(loops)})"
        if kind == "call":
            return f"f({inner(loops)}, {inner(loops)})"
        if kind == "loop":
            variable, index = next(self.fresh), rng.choice(list(self.sizes))
            others = [f"{variable} != {name}" for name in loops if loops[name] == index]
            condition = rng.choice(["", f" if {rng.choice([*others, f'{variable} > 1'])}"])
            reduction = rng.choice(["sum", "sum", "prod", "min", "max"])
            return f"{reduction}({inner(loops | {variable: index})} for {variable} in {index}{condition})"
        name, over = rng.choice([*self.data.items(), *[("S", ["age"])] * states])
        return rng.choice([f"{name}[{', '.join(self.subscript(loops, index) for index in over)}]"] * 4 + [*loops])

    def subscript(self, loops, index):
        size, own = self.sizes[index], [name for name in loops if loops[name] == index]
        shifted = [
            form.format(name, size) for name in own for form in ("{0}", "{0}", "mod({0}, {1}) + 1", "{1} + 1 - {0}")
        ]
        return self.random.choice([*shifted, "adult" if index == "age" else str(size)])

    def text(self):
        def table(entries):
            def key(name, loops, condition):
                slots = ", ".join(f"{variable} in {index}" for variable, index in loops.items())
                return f"{name}[{slots}{f' if {condition}' if condition else ''}]"

            return {key(*entry[:3]): entry[3] for entry in entries}

        parameters = {name: {"over": over, "value": self.values[name].tolist()} for name, over in self.data.items()}
        return tomli_w.dumps(
            {
                "name": "indexed",
                "infected": ["I", "y"],
                "indices": self.indices,
                "parameters": {"mu": 0.1, **parameters},
                "definitions": {"f(u, v)": self.function, **table(self.definitions)},
                "equations": table(self.equations),
                "initial": table(self.initial),
            }
        )

    def written_out(self):
        def joined(function):
            def call(*terms):
                first, *others = terms if terms[1:] else terms[0]
                return Text(f"{function}({', '.join(map(str, [first, *others]))})") if others else first

            return call

        scope = {name: Elements(name) for name in [*self.data, "force", "z", "S", "I", "R", "y"]}
        scope |= {index: range(1, size + 1) for index, size in self.sizes.items()}
        scope |= {"mu": Text("mu"), "adult": 2, "mod": operator.mod, "min": joined("min"), "max": joined("max")}
        scope["prod"] = lambda terms: functools.reduce(operator.mul, terms, 1)
        scope["f"] = lambda u, v: eval(self.function, scope | {"u": u, "v": v})

        def table(entries):
            found = {}
            for name, loops, condition, value in entries:
                for at in itertools.product(*(scope[index] for index in loops.values())):
                    local = scope | dict(zip(loops, at))
                    if eval(condition or "True", local):
                        found[str(Elements(name)[at])] = str(eval(value, local))
            return found

        parameters = {
            str(Elements(name)[np.add(at, 1)]): float(value)
            for name, values in self.values.items()
            for at, value in np.ndenumerate(values)
        }
        equations = table(self.equations)
        return tomli_w.dumps(
            {
                "name": "written_out",
                "infected": [state for state in equations if state[0] in "Iy"],
                "parameters": {"mu": 0.1, **parameters},
                "definitions": table(self.definitions),
                "equations": equations,
                "initial": table(self.initial),
            }
        )


def plain_name(element):
    for position, label in enumerate(["child", "adult", "old"], 1):
        element = element.replace(label, str(position))
    return element.replace("[", "_").replace(",", "_").removesuffix("]")


@pytest.mark.parametrize("seed", range(30))
def test_rates_starts_and_new_infections_agree(seed):
    model = RandomModel(seed)
    indexed, plain = find_model(model.text()), find_model(model.written_out())
    assert sorted(map(plain_name, indexed.states)) == sorted(plain.states)
    assert {plain_name(name): value for name, value in indexed.parameters.items()} == plain.parameters
    levels = dict(zip(plain.states, np.random.default_rng(seed).uniform(0.1, 1, (len(plain.states), 3))))

    def evaluated(spec):
        values = {**spec.parameters, **{state: levels[plain_name(state)] for state in spec.states}}
        tables = {"rate": dict(zip(spec.states, spec.system.rhs)), "start": spec.initial, "new": spec.infection}
        nodes = {(kind, plain_name(state)): node for kind, table in tables.items() for state, node in table.items()}
        return dict(zip(nodes, Formula(list(nodes.values()))(values, 3)))

    found, expected = evaluated(indexed), evaluated(plain)
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        assert found[key] == pytest.approx(values, rel=1e-11), key


def test_trajectories_and_r0_agree():
    model = RandomModel(0)
    keys = {"times": [5, 20], "rtol": 1e-9, "workers": 1}
    indexed = simulate(model.text(), parameters={"q[1, 2]": [0.7, 1.3]}, **keys)
    plain = simulate(model.written_out(), parameters={"q_1_2": [0.7, 1.3]}, **keys)
    for name in ("S", "I", "R", "y"):
        for at in np.ndindex(indexed[name].shape[2:]):
            state = str(Elements(name)[np.add(at, 1)])
            expected = plain[state].values if state in plain else np.full((2, 2), np.nan)
            assert indexed[name].values[:, :, *at] == pytest.approx(expected, rel=1e-6, nan_ok=True)
    ours, theirs = analyze(model.text()), analyze(model.written_out())
    assert abs(ours.R0 / theirs.R0 - 1) < 1e-9
    by_element = {plain_name(name): index for name, index in ours.sensitivity.items() if name not in model.data}
    assert by_element == pytest.approx(theirs.sensitivity, abs=1e-6)
    for name in model.data:
        total = sum(index for element, index in theirs.sensitivity.items() if element.startswith(f"{name}_"))
        assert ours.sensitivity[name] == pytest.approx(total, abs=1e-6)
