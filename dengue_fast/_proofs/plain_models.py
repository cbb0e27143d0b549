"""A model and its values in the plain form that the checker reads.

A model without indices or functions of its own goes to the checker as its text. Any other is first written out, with
the package's parser, and a proof of it rests on this file too. Nothing is worked out here but subscripts.
"""

import functools
import itertools
import numbers
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from dengue_fast._errors import InputError
from dengue_fast._files.text import parse_toml
from dengue_fast._language.expansion import Bindings, BoundExpression, expanded
from dengue_fast._language.parser import Vocabulary, normal_name, parse
from dengue_fast._language.syntax import (
    NO_NOTATION,
    Call,
    Chain,
    LocalName,
    Parsed,
    PlainName,
    Prefixed,
    Reduction,
    Source,
    Subscripted,
    Syntax,
)
from dengue_fast._model.indexed.writing_out import written_out
from dengue_fast._model.reading import model_file, read_model
from dengue_fast._model.settings import targets_of, values_for
from dengue_fast._model.spec import ModelSpec
from dengue_fast._proofs.checker.equations import ExactEquations, read_tables
from dengue_fast._proofs.checker.limits import MOST_STATES, NotProved, require, time_limit
from dengue_kernels.symbolic.graph import Node, names_in, number, symbol

_LONGEST = 200_000  # Characters in an expression that is written out.
_LONG_NUMBER = re.compile(r"(?<![\w.])(?=[0-9.]{16})[0-9]+\.?[0-9]*(?:[eE][-+]?[0-9]{1,3})?")
_LONGEST_READING = 5.0  # Seconds of processor time.


class PlainModel:
    """The tables of a model's text, for the checker."""

    def __init__(self, model: ModelSpec) -> None:
        self.model = read_model(model.text, model.origin, model.folder)  # Without any values that were set since.
        require(len(model.states) <= MOST_STATES, f"the model has more than {MOST_STATES} states")
        require(model.infection, "the model has no infected states, and both claims are about infection")
        require(not model.wraps, "the model has a state that is an angle")
        self._last_reading: tuple[dict[str, Any], ExactEquations] | None = None
        self._symbols = {name: symbol(name) for name in self.model.names}
        try:
            self.tables = read_tables(model.text) if model.notation is NO_NOTATION else self._written_out()
        except (InputError, ValueError, RecursionError) as error:
            raise NotProved(f"the model cannot be read exactly ({error})") from None

    def exact_equations(self, values: Mapping[str, Any]) -> ExactEquations:
        """Return the checker's reading of the model at these values. An attempt asks for it several times."""
        if self._last_reading is None or self._last_reading[0] != values:
            try:
                with time_limit(_LONGEST_READING):
                    self._last_reading = dict(values), ExactEquations(self.tables, values)
            except RecursionError:
                raise NotProved("the definitions are nested too deeply") from None
        return self._last_reading[1]

    def in_floating_point(self, values: Mapping[str, Any]) -> ModelSpec:
        """Return the package's reading of the model at these values, of which none is a range."""
        return self.model.changed({normal_name(name): self.model.parse(each, name) for name, each in values.items()})

    def preset_values(self, preset: str | None) -> dict[str, Any]:
        entries = {} if preset is None else self.tables["presets"][preset]
        return {
            normal_name(name): value for name, value in entries.items() if normal_name(name) in self.model.parameters
        }

    def set_values(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Return the value of each parameter or element that the settings name. Initial values are passed over."""
        model, values = self.model, {}
        for target in targets_of(model, settings, model.quantities, model.origin):
            for name, value in values_for(model, target, settings[target.key], model.origin).items():
                if name in model.parameters:
                    values[name] = self._entry(value)
        return values

    def values_of_point(self, preset: str | None, point: Mapping[str, float]) -> dict[str, Any]:
        """Return the values that make this point, which has all parameters in floating point.

        A parameter that is as the model and the preset have it keeps its exact expression.
        """
        base = self.model.with_preset(preset)
        moved = {
            name: point[name]
            for name, old in base.parameters.items()
            if name not in base.derived and point[name] != old
        }
        following = base.completed(moved)
        for name in base.derived:
            if point[name] != following[name]:
                moved[name] = point[name]
        return self.preset_values(preset) | {name: repr(float(value)) for name, value in moved.items()}

    def _written_out(self) -> dict[str, Any]:
        text, origin = self.model.text, self.model.origin
        for digits in _LONG_NUMBER.findall(text):  # The package's parser keeps only the nearest float.
            require(Fraction(digits) == Fraction(repr(float(digits))), f"the number {digits[:40]} has too many digits")
        file, _ = written_out(model_file(parse_toml(text, origin), origin), origin)

        def entries(table: Mapping[str, Any]) -> dict[str, Any]:
            return {
                name: self._entry(each["value"] if isinstance(each, dict) else each) for name, each in table.items()
            }

        return {
            "infected": list(self.model.infection),
            "series": dict.fromkeys(file.series),
            "events": dict.fromkeys(file.events),
            "presets": {name: entries(table) for name, table in file.presets.items()},
            "region": {
                name: {"states": group.states}
                | entries({"total": group.total} if group.total is not None else {"at_most": group.at_most})
                for name, group in file.region.items()
            },
        } | {table: entries(getattr(file, table)) for table in ("parameters", "definitions", "equations")}

    def _entry(self, value: Any) -> str:
        if isinstance(value, BoundExpression):
            return self._text(value.parsed.tree, value.bindings, {})
        if isinstance(value, numbers.Real):
            return str(value) if isinstance(value, numbers.Integral) else repr(float(value))
        if self.model.notation is NO_NOTATION:
            return str(value)
        vocabulary = Vocabulary.of(self.model.names, self.model.notation)
        return self._text(parse(Source(str(value), self.model.origin), vocabulary).tree, {}, {})

    def _graph(self, tree: Syntax, bindings: Bindings) -> Node:
        return expanded(Parsed(tree, Source("", self.model.origin)), self._symbols, self.model.notation, bindings)

    def _text(self, tree: Syntax, bindings: Bindings, arguments: Mapping[str, str]) -> str:
        """Write a tree with all its brackets. `arguments` has the texts of those of the function that it is in."""
        inner = functools.partial(self._text, bindings=bindings, arguments=arguments)
        match tree:
            case PlainName():
                text = tree.name
            case LocalName() if tree.index is None:
                text = arguments[tree.name]
            case Subscripted():
                text = self._graph(tree, bindings).name
            case Prefixed():
                text = f"({tree.sign} {inner(tree.operand)})"
            case Chain():
                text = (
                    "("
                    + "".join(f" {s} {inner(each)}" for s, each in zip(("", *tree.signs), tree.operands)).strip()
                    + ")"
                )
            case Call() if tree.name in self.model.notation.functions:
                own = self.model.notation.functions[tree.name]
                graphs = {name: self._graph(each, bindings) for name, each in zip(own.arguments, tree.arguments)}
                text = self._text(own.body.tree, graphs, dict(zip(own.arguments, map(inner, tree.arguments))))
            case Call() if (
                tree.name == "where" and (condition := self._graph(tree.arguments[0], bindings)).op == "number"
            ):
                text = inner(tree.arguments[1 if condition.value else 2])  # The other may name what does not exist.
            case Call():
                text = f"{tree.name}({', '.join(map(inner, tree.arguments))})"
            case Reduction():
                text = self._reduction(tree, bindings, arguments)
            case _:  # A numeral, a label or the variable of a loop.
                text = repr(self._graph(tree, bindings).value)
        require(len(text) <= _LONGEST, "an expression is too long once it is written out")
        return text

    def _reduction(self, tree: Reduction, bindings: Bindings, arguments: Mapping[str, str]) -> str:
        neutral, variables, terms = "1" if tree.name == "prod" else "0", tree.loops.variables, []
        if not variables:
            terms = names_in([self._graph(tree, bindings)])
        for positions in (
            itertools.product(*(range(1, len(index) + 1) for index in variables.values())) if variables else ()
        ):
            turn = {**bindings, **dict(zip(variables, map(number, positions)))}
            open_conditions = []
            for condition in tree.loops.conditions:
                graph = self._graph(condition, turn)
                if graph.op != "number":
                    open_conditions.append(self._text(condition, turn, arguments))
                elif not graph.value:
                    break
            else:
                term = self._text(tree.term, turn, arguments)
                terms.append(f"where({' and '.join(open_conditions)}, {term}, {neutral})" if open_conditions else term)
        if tree.name in ("min", "max"):
            return f"{tree.name}({', '.join(terms)})"
        return f"({(' * ' if tree.name == 'prod' else ' + ').join(terms) or neutral})"
