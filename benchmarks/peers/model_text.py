"""A trusted model file, read with Python's own parser, so that nothing of the product comes between it and a peer."""

import ast
import graphlib
import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dengue_kernels.arrays import Array

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_AS_PYTHON = str.maketrans({"^": "**", "−": "-", "·": "*", "×": "*", "\n": " "})
_IN_C = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}
_FUNCTIONS = {name: getattr(np, name) for name in ("sin", "cos", "exp", "log", "sqrt", "tanh", "mod", "where", "pi")}


class ModelText:
    """The file's own names become v0, v1 and so on, with the states first, so that none is a keyword."""

    def __init__(self, text: str, preset: str | None = None, overrides: Mapping[str, float] | None = None) -> None:
        self.file = file = tomllib.loads(text)
        self.states = list(file["equations"])
        self.infected = np.isin(self.states, file.get("infected", list(file.get("infection", {}))))
        self._chosen = {**(file["presets"][preset] if preset else {}), **(overrides or {})}
        parameters = {
            name: self._chosen.get(name, entry["value"] if isinstance(entry, dict) else entry)
            for name, entry in file.get("parameters", {}).items()
        }
        self._named = {name: str(value) for name, value in (parameters | file.get("definitions", {})).items()}
        self._symbols = {name: f"v{index}" for index, name in enumerate([*self.states, *self._named])}
        needs = {name: set(_NAME.findall(text)) & set(self._named) for name, text in self._named.items()}
        self._order = list(graphlib.TopologicalSorter(needs).static_order())
        self.slopes = self.function(list(file["equations"].values()))

    def function(self, expressions: Sequence[Any]) -> Callable[[float, Array], Array]:
        """The expressions as a Python function of the time and the states."""
        lines = [f"{', '.join(self._symbols[state] for state in self.states)}, = y"]
        lines += [f"{self._symbols[name]} = {self._in_python(self._named[name])}" for name in self._order]
        lines.append(f"return array([{', '.join(map(self._in_python, expressions))}], float)")
        scope: dict[str, Any] = {**_FUNCTIONS, "array": np.array}
        exec("\n    ".join(["def function(t, y):", *lines]), scope)
        function: Callable[[float, Array], Array] = np.errstate(all="ignore")(scope["function"])
        return function

    def values(self, *expressions: Any) -> Array:
        """The values of expressions of the parameters."""
        return self.function(expressions)(np.float64(0), np.ones(len(self.states)))

    @property
    def start(self) -> Array:
        given = self.file.get("initial", {}) | self._chosen
        return self.values(*(given.get(state, 0) for state in self.states))

    def statements_in_c(self) -> list[str]:
        """They fill the slopes f from the time t and the states y."""
        return [
            *(f"const double v{index} = y[{index}];" for index in range(len(self.states))),
            *(f"const double {self._symbols[name]} = {self._in_c(self._named[name])};" for name in self._order),
            *(f"f[{index}] = {self._in_c(text)};" for index, text in enumerate(self.file["equations"].values())),
        ]

    def _in_python(self, text: Any) -> str:
        return _NAME.sub(lambda name: self._symbols.get(name[0], name[0]), str(text).translate(_AS_PYTHON)).strip()

    def _in_c(self, text: Any) -> str:
        return _translated(ast.parse(self._in_python(text), mode="eval").body)


def _translated(node: ast.expr) -> str:
    match node:
        case ast.Constant(float(value) | int(value)):
            return repr(float(value))
        case ast.Name(name):
            return name
        case ast.UnaryOp(ast.USub(), operand):
            return f"(-{_translated(operand)})"
        case ast.BinOp(left, ast.Pow(), right):
            return f"pow({_translated(left)}, {_translated(right)})"
        case ast.BinOp(left, op, right):
            return f"({_translated(left)} {_IN_C[type(op)]} {_translated(right)})"
        case ast.Compare(left, ops, rights):
            pairs = zip([left, *rights], ops, rights)
            return f"({' && '.join(f'{_translated(a)} {_IN_C[type(op)]} {_translated(b)}' for a, op, b in pairs)})"
        case ast.BoolOp(op, values):
            return f"({(' || ' if isinstance(op, ast.Or) else ' && ').join(map(_translated, values))})"
        case ast.Call(ast.Name(name), arguments):
            return f"{name}({', '.join(map(_translated, arguments))})"
    raise ValueError(f"The CVODE peer cannot translate {ast.unparse(node)}.")
