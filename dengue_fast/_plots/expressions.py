"""Add to a result the values of expressions, such as `I_H + E_H`, so that a figure can show them as any variable."""

import functools
import re
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from dengue_fast._ensemble.saved_times import saved_times
from dengue_fast._ensemble.sweep import Sweep
from dengue_fast._errors import InputError, shown
from dengue_fast._files.schema import validate
from dengue_fast._files.text import parse_toml
from dengue_fast._language.indices import bare_name
from dengue_fast._language.parser import expression, is_name, normal_name, normal_text
from dengue_fast._model.indexed.labels import label_text
from dengue_fast._model.reading import read_model
from dengue_fast._model.settings import targets_of, values_for
from dengue_fast._model.spec import ModelSpec
from dengue_fast._results.index_dimensions import index_dimensions
from dengue_kernels.symbolic.graph import TIME, Formula, Node, names_in, symbol, walk

_WHERE = "The variable to draw"
# A name without a subscript, and any reduction such as `sum(` of which it is the whole argument.
_BARE_NAME = re.compile(
    r"(?:sum|prod|min|max)\s*\(\s*\w+\s*\)|'[^']*'|\"[^\"]*\"|(?<![\w.])(?P<name>\w+)\b(?!\s*[\[(])"
)


def model_of(result: xr.Dataset) -> ModelSpec:
    """Return the model that made a result."""
    if "model" not in result.attrs:
        raise InputError("This dataset has lost the attributes of a result. Plot the result itself, or a slice.")
    return read_model(result.attrs["model"], "the result's model")


def with_expressions(
    result: xr.Dataset, texts: Iterable[str | None], labels: Mapping[str, Any], prefix: str = ""
) -> xr.Dataset:
    """Return the result with a variable, named `prefix + text`, for each text that it does not hold already.

    The result's states are under `prefix`. `labels` gives the label that was selected along some of the model's
    indices. A single unknown name is passed over, since the figure refuses it with the names that it can show.
    """
    for text in (str(text) for text in texts if text):
        name = normal_name(text)
        if not {text, name, prefix + name}.isdisjoint(result.variables):
            continue
        model = model_of(result)
        if not is_name(name) or model.elements(name)[0] in model.names:
            result = result.assign({prefix + text: _ExpressionReader(result, model, prefix).values(text, labels)})
    return result


class _ExpressionReader:
    """Evaluates expressions on a result. A name is taken from the result if it is there, and else from the model."""

    def __init__(self, result: xr.Dataset, model: ModelSpec, prefix: str) -> None:
        self._result, self._prefix = result, prefix
        self._sweep = parse_toml(result.attrs.get("sweep", ""), "the result's sweep")
        self._model = model.with_preset(self._sweep.get("preset"))

    def values(self, text: str, labels: Mapping[str, Any]) -> xr.Variable:
        """Return the expression's value for each member and time. It is lazy if the result is."""
        written_out, summed_dims = self._with_totals(normal_text(text), labels)
        node = expression(written_out, self._names(), _WHERE, notation=self._model.notation)
        values = self._evaluated(node, text)
        operands = [self._stored_name(name) for name in names_in([node])]
        if not any(name in self._result.variables for name in operands):
            raise InputError(
                f"{shown(text)} uses nothing that the result holds. Name a state, or one of its variables."
            )
        values.attrs = {
            "expression": text.strip(),
            "operands": [name for name in operands if name in self._result.data_vars],
            "units": self._units(node),
        }
        remarks = ["at equilibrium"] if self._prefix == "equilibrium_" else []
        if summed_dims:
            remarks.append("from totals over " + " and ".join(summed_dims))
        values.attrs["long_name"] = ", ".join(remarks)
        return values

    def _names(self) -> dict[str, Node]:
        """Return the graph for each name that may be used: the model's own, and the result's other numbers."""
        result, indices = self._result, index_dimensions(self._result)
        numbers = [
            str(name)
            for name, variable in result.variables.items()
            if variable.dtype.kind in "iuf" and set(variable.dims).isdisjoint(indices)
        ]
        saved = [name for name in self._model.definitions if self._stored_name(name) in result.data_vars]
        own = self._model.names.keys() | self._model.notation.indexed.keys()
        return self._model.names | {name: symbol(name) for name in [*saved, *(set(numbers) - own)]}

    def _with_totals(self, text: str, labels: Mapping[str, Any]) -> tuple[str, list[str]]:
        """Write each bare name that has indices as a sum over those that were not selected, as figures show it.

        Also return the dimensions that are summed over.
        """
        summed: dict[str, None] = {}

        def total(found: re.Match[str]) -> str:
            indexed = self._model.notation.indexed.get(found["name"])
            if indexed is None:
                return found[0]
            subscripts = []
            for dim, index in zip(indexed.dims, indexed.indices):
                is_sliced_away = dim in self._result.coords and dim not in self._result.dims
                label = self._result[dim].item() if is_sliced_away else labels.get(dim)
                subscripts.append(":" if label is None else str(index.positions[label_text(label)]))
            if ":" in subscripts and self._model.is_parameter(indexed.name):
                return found[0]  # A total of rates is not what anyone means. The parser asks for a subscript.
            summed.update({dim: None for dim, subscript in zip(indexed.dims, subscripts) if subscript == ":"})
            return f"sum({indexed.name}[{', '.join(subscripts)}])"

        return _BARE_NAME.sub(total, text), list(summed)

    def _evaluated(self, node: Node, text: str) -> xr.Variable:
        """Evaluate a graph. `text` is what the user asked for, and serves only in messages."""
        names, formula = names_in([node]), Formula([node])
        operands = [self._operand(name, text) for name in names]
        if not operands:
            return xr.Variable((), node.value)

        def evaluate(*arrays: Any) -> Any:
            return formula.each(dict(zip(names, arrays)))[0] * 1.0  # A comparison gives 0 or 1, as in a model.

        dims = dict.fromkeys(dim for each in sorted(operands, key=lambda each: -each.ndim) for dim in each.dims)
        values = xr.apply_ufunc(evaluate, *operands, dask="parallelized", output_dtypes=[float], keep_attrs=False)
        return values.transpose(*dims)

    def _operand(self, name: str, text: str) -> xr.Variable:
        """Return the values of one state, parameter or variable, or of time."""
        result, model = self._result, self._model
        if name == TIME.name and not self._prefix:
            if "time" in result.coords:
                return result.time.variable
            return xr.Variable((), saved_times(validate(Sweep, self._sweep, "the result's sweep"), _WHERE)[1])
        series = {bare_name(key) for key in (*model.series, *self._sweep.get("series", {}))}
        changes_with_time = name in model.system.set_by_events or bare_name(name) in series
        if self._stored_name(name) in (result.data_vars if changes_with_time else result.variables):
            return self._stored(name, text)
        if name in model.parameters and not changes_with_time:
            return self._unswept_parameter(name, text)
        lacking = "t" if name == TIME.name else name
        raise InputError(
            f"{shown(text)} needs '{lacking}', which this result lacks. Run 'simulate' with it among the 'variables'."
        )

    def _stored_name(self, name: str) -> str:
        """Return the name of the variable that would hold this name or element."""
        own = self._prefix + name if name in self._model.states else name
        return own if own in self._result.variables else bare_name(own)

    def _stored(self, name: str, text: str) -> xr.Variable:
        """Return a variable of the result, or one element of it."""
        stored_name = self._stored_name(name)
        variable = self._result.variables[stored_name]
        if "[" not in name or "[" in stored_name:
            return variable
        indexed = self._model.notation.indexed[bare_name(name)]
        spellings = name.removesuffix("]").partition("[")[2].split(",")
        for dim, index, spelling in zip(indexed.dims, indexed.indices, spellings):
            if dim not in self._result.coords:
                continue
            wanted = label_text(index.labels[index.spellings.index(spelling)])
            present = [label_text(label) for label in self._result[dim].to_numpy().ravel().tolist()]
            if wanted not in present:
                raise InputError(f"{shown(text)} needs '{name}', which this slice lacks. Give the whole result.")
            variable = variable.isel({dim: present.index(wanted)}, missing_dims="ignore")
        return variable

    def _unswept_parameter(self, name: str, text: str) -> xr.Variable:
        """Return the value of a parameter that is no coordinate: as the sweep set it, or else as the model has it."""
        model = self._model
        if name in self._entries:
            entry, target = self._entries[name]
            if isinstance(entry, list | dict) and not (isinstance(entry, dict) and "value" in entry):
                raise InputError(f"{shown(text)} needs '{name}', which this slice lacks. Give the whole result.")
            return self._evaluated(model.parse(values_for(model, target, entry, _WHERE)[name], _WHERE), text)
        if name in model.derived:
            return self._evaluated(model.derived[name], text)
        return xr.Variable((), model.parameters[name])

    @functools.cached_property
    def _entries(self) -> dict[str, Any]:
        """For each parameter that the sweep sets: its entry, and all the elements that the entry's key names."""
        entries = self._sweep.get("parameters", {})
        targets = targets_of(self._model, entries, self._model.quantities, "the result's sweep")
        return {element: (entries[target.key], target) for target in targets for element in target.elements}

    def _units(self, node: Node) -> str:
        """Return the units of a sum or a difference of like quantities. Those of anything else are unknown."""
        if any(each.op not in ("symbol", "add", "sub") for each in walk([node])):
            return ""
        units = {self._model.about(name).units for name in names_in([node])}
        return units.pop() if len(units) == 1 else ""
