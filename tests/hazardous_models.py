"""Seeded small models with all that could mislead a proof, and two judges that share no code with `_proofs`.

Their rates are near 1, so a short integration shows where they end.
"""

import numpy as np
import sympy

from dengue_kernels.symbolic.graph import TIME, Formula

# What multiplies the transmission. C is a further state, and K a further parameter.
FACTORS = [
    *["1"] * 4,
    *("exp(-C)", "exp(-C * I)", "2^(-C)", "(1 - min(C, 1))", "min(C, 2)", "1 / (1 + C)", "2 * expit(-C)"),
    *("(1 + sin(C))", "where(C > 1, 4, 1)", "where(C < 0, 4, 1)", "abs(C - 1)", "max(C, 0.5)", "(1 + 4 * I)"),
    *("(1 + 0.5 * cos(t))", "where(mod(t, 2) < 1.8, 2, 0)", "where(t > 20, 3, 1)", "(1 + exp(-t))", "1 / (S + I)"),
    *("K", "K^2", "K * (2 - K)", "1 / K", "sqrt(K)", "(1 + K * I) / (1 + I)", "where(I > 0.1, K, 1)"),
    *("where(0.1 + 0.2 == 0.3, 0.5, 4)", "where(t > 9, where(0.1 * 3 > 0.3, 4, 0.5), 1)", "(3.2 - floor(0.3 / 0.1))"),
]
FURTHER_RATES = ["-1", "-2 - C", "-I", "I - C", "1 - C", "-C", "I", "C^2", "C * (1 - C)", "C * (C - 1)"]
NAMES = ["k", "pi", "pi", "exp", "lambda", "e", "μ"]  # For K.
BOUNDS = ["1", "1", "1", "2", "where(0.1 + 0.2 == 0.3, 1, 6)"]
_STEP, _STEPS, _STARTS = 0.05, 3000, 12


def hazardous_case(seed):
    """Return a model's keys, and the other arguments of `prove`."""
    generator = np.random.default_rng(seed)

    def pick(options):
        return options[generator.integers(len(options))]

    name, factor, size = pick(NAMES), pick(FACTORS), pick([1, 1, 1e12])
    size = size if "I" not in factor and "C" not in factor else 1
    incidence = f"b * {factor.replace('K', name)} * S * I / N"
    equations = pick([
        {"S": f"I - {incidence}", "I": f"{incidence} - I"},
        {"S": f"0.5 * (N - S) - {incidence}", "I": f"{incidence} - I"},
        {"S": f"0.5 * R - {incidence}", "I": f"{incidence} - I", "R": "I - 0.5 * R"},
        {"S": f"(S + I) * (1.5 - (S + I) / N) - 0.5 * S - {incidence}", "I": f"{incidence} - I"},
        {"S": f"0.5 * (N - S) - {incidence}", "I": f"{incidence} + 0.2 * R - 1.5 * I", "R": "I - 0.7 * R"},
    ])  # fmt: skip
    region = {"people": {"states": list(equations), pick(["total", "at_most"]): f"N * {pick(BOUNDS)}"}}
    if "C" in factor:
        equations["C"] = pick(FURTHER_RATES)
        region |= pick([{}, {}, {"other": {"states": ["C"], "at_most": pick([0.5, 2])}}])
    b, k = pick([0.2, 0.4, 0.7, 1.6, 3]), min(pick([0.5, 1.5, 10]), 1.5 if "K" in factor else 10)
    keys = {
        "name": "hazard",
        "infection": {"I": incidence},
        "parameters": {"b": b, name: k, "N": size},
        "equations": equations,
    }
    keys |= pick([{"region": region}] * 4 + [{"initial": {"S": "0.9 * N", "I": "0.1 * N"}}])
    keys["presets"] = {"other": {"b": f"{name} / 5"}}
    settings = [{"parameters": {"b": f"{name} / 5"}}, {"ranges": {"b": (0, f"{name} / 5")}}, {"preset": "other"}]
    return keys, pick([{}, {}, {}, {"ranges": {name: (0.5, 1.5)}}, {"ranges": {"b": (0, b)}}, *settings])


def defies(model, equilibrium):
    """Return whether some positive start in the region fails to tend to the equilibrium or, for None, to extinction.

    The model has its values set. Its equations are integrated by Heun's method, which does not mind switches.
    """
    generator, size = np.random.default_rng(0), model.parameters["N"]
    y = {state: (size if state != "C" else 1) * generator.uniform(0.01, 3, _STARTS) for state in model.states}
    for group in model.region:
        scale = Formula([group.bound]).each(model.parameters)[0] / sum(y[state] for state in group.states)
        scale *= 1 if group.exact else generator.uniform(0.1, 1, _STARTS)
        y |= {state: y[state] * scale for state in group.states}
    target, formula = equilibrium or {"I": 0.0}, Formula(model.system.rhs)
    rows, y = [model.states.index(state) for state in target], np.array(list(y.values()))

    def slope(t, y):
        return formula({**model.parameters, **dict(zip(model.states, y)), TIME.name: t}, _STARTS)

    distances = []
    with np.errstate(all="ignore"):
        for t in _STEP * np.arange(_STEPS):
            first = slope(t, y)
            y = y + _STEP / 2 * (first + slope(t + _STEP, y + _STEP * first))
            distances.append(abs(y[rows].T - list(target.values())).max(axis=1) / size)
            if t > 40 and distances[-1].max() < 1e-9:
                return False
    _, earlier, later = (np.max(part, axis=0) for part in np.split(np.array(distances), 3))
    return not ((later < 1e-6) | (later < 0.9 * earlier)).all()


def rational_model(seed):
    """Return the keys of a model whose small whole coefficients often give several equilibria, or double ones."""
    generator = np.random.default_rng(seed)

    def term(*options):
        return f"{generator.integers(1, 7)} * {options[generator.integers(len(options))]}"

    force = term("I", "I^2", "I / (1 + I)", "I^2 / (1 + I^2)", "I / (S + I)", "I * (1 + 3 * I)", "I * (1 + R)")
    cure = term("I", "I / (1 + 4 * I)", "I^2", "I * R / (1 + R)", "I / 5")
    births = term("1", "3", "S * (1 - S / 4)", "(S + R) * (3 - S - I)", "S * (S - 1) * (4 - S)")
    equations = {
        "S": f"{births} - ({force}) * S - S + {term('R / 9', '0')}",
        "I": f"({force}) * (S + {term('0', 'R')}) - {cure} - {term('I', 'I / 4')}",
        "R": f"{cure} - ({force}) * {term('0', 'R')} - {term('R', 'R * (R - 1)')}",
    }
    return {"name": "rational", "infection": {"I": f"({force}) * S"}, "equations": equations}


def equilibria_by_groebner(keys):
    """Return the non-negative equilibria as rows, or None if SymPy's basis does not list them.

    A further variable keeps the denominators from 0, and another tells the solutions apart. Each state is then a
    polynomial in that one, unless a solution is multiple or the solutions are not isolated.
    """
    states, (inverse, z) = sympy.symbols(list(keys["equations"])), sympy.symbols("inverse z")
    names = dict(zip(keys["equations"], states))
    tops, bottoms = zip(
        *(sympy.together(sympy.sympify(text, names)).as_numer_denom() for text in keys["equations"].values())
    )
    system = [*tops, inverse * sympy.sqf_part(sympy.prod(bottoms), *states) - 1]
    system.append(z - sum(weight * state for weight, state in zip((1, 17, 101), states)))
    basis = sympy.groebner(system, inverse, *states, z, order="grevlex", domain="QQ")
    if basis.exprs == [1] or not basis.is_zero_dimensional:
        return np.empty((0, len(states))) if basis.exprs == [1] else None
    *others, last = basis.fglm("lex").exprs
    solved = [state - other for state, other in zip(states, others[1:])]
    if len(others) != len(states) + 1 or any(each.free_symbols - {z} for each in solved):
        return None
    roots = [low for (low, _), _ in sympy.Poly(last, z).intervals(eps=sympy.Rational(1, 10**120))]
    rows = np.array([[float(sympy.Poly(each, z).eval(root)) for each in solved] for root in roots]).reshape(
        -1, len(states)
    )
    return rows[(rows > -1e-40).all(axis=1)]
