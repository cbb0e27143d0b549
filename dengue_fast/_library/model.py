"""`load_model`, and the `Model` that it returns."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dengue_fast._errors import InputError
from dengue_fast._files.paths import recording_inputs
from dengue_fast._language.indices import bare_name
from dengue_fast._loading import documents
from dengue_fast._loading.loading import LoadedModel, ModelLike, find_model, model_from_keys
from dengue_fast._model.reading import read_model
from dengue_fast._model.settings import CANCELLED, with_settings
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.arrays import Array

if TYPE_CHECKING:
    from dengue_kernels.ode.exported import Refusals

_CHANGED = " (changed)"  # It follows the origin of a model that `replace` has made, in messages.


def load_model(name_or_path: ModelLike, *, infected: Sequence[str] | None = None) -> Model:
    """Load and check a model.

    Parameters
    ----------
    name_or_path : str, path, dict or Model
        The name of a built-in model, the path or the text of a model file or an SBML file, or a dict with the keys of
        a model file. A dict may hold NumPy, pandas and xarray data where a file holds lists.
    infected : sequence of str, optional
        The infected states of an SBML file, in place of those that are proposed.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If the model is not valid. The message names the key and the remedy.

    Examples
    --------
    >>> load_model("treatment").states
    ('S_h', 'I_h', 'T_h', 'R_h', 'A_m', 'S_m', 'I_m')
    >>> load_model({"name": "decay", "parameters": {"k": 0.1}, "equations": {"x": "-k * x"}, "initial": {"x": 1}})
    <Model decay: states x; parameters k>
    """
    with recording_inputs() as files:
        spec = find_model(name_or_path, infected=infected)
    return Model(spec, files)


class Model(LoadedModel):
    """A checked model, as `load_model` returns it. It never changes, can be pickled, and shows typeset in a notebook.

    Examples
    --------
    >>> model = load_model("therapeutic_vaccine")
    >>> model.name, "bistable" in model.presets
    ('therapeutic_vaccine', True)
    """

    @property
    def name(self) -> str:
        """The model's name."""
        return self._spec.name

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states, in the order of the equations. Elements have names such as `x[1]`."""
        return self._spec.states

    @property
    def parameters(self) -> dict[str, float]:
        """The default value of each parameter, in the order of `parameter_array`."""
        return dict(self._spec.parameters)

    @property
    def presets(self) -> tuple[str, ...]:
        """The names of the model's sets of other values."""
        return tuple(self._spec.presets)

    @property
    def text(self) -> str:
        """The text of the model file."""
        return self._spec.text

    def replace(self, **changes: Any) -> Model:
        """Return a model with some keys changed. It is checked as a file is.

        Parameters
        ----------
        **changes
            Keys of a model file. In a table such as `parameters`, `equations` or `events`, the entries that are named
            are replaced or added, and the others stay. None removes an entry, or a whole table. A parameter keeps its
            indices, units, description and limits unless they are given anew.

        Returns
        -------
        Model

        Examples
        --------
        >>> decay = load_model({"name": "decay", "parameters": {"k": 0.1}, "equations": {"x": "-k * x"}})
        >>> decay.replace(parameters={"inflow": 2}, equations={"x": "inflow - k * x"}).parameters
        {'k': 0.1, 'inflow': 2.0}
        """
        old = self._spec
        origin = old.origin.removesuffix(_CHANGED) + _CHANGED
        with recording_inputs() as files:
            new = model_from_keys(documents.changed_document(old, changes, origin), origin, old.folder)
        documents.warn_of_unused_parameters(list(old.parameters), list(new.parameters), new.text, origin)
        return Model(new, [*self._files, *files])

    def parameter_array(self, /, preset: str | None = None, **values: Any) -> Array:
        """Return the argument `p` of `rhs` and `jacobian`.

        Parameters
        ----------
        preset : str, optional
            One of `presets`.
        **values
            Other values of parameters or initial states, as numbers or expressions. Parameters that are defined by
            these follow them. A name with indices takes one value or an array. ``**{"beta[2]": 5}`` sets an element.

        Returns
        -------
        ndarray, shape (len(parameters),)

        Examples
        --------
        >>> model = load_model({"name": "m", "parameters": {"days": 5, "k": "1 / days"}, "equations": {"x": "-k * x"}})
        >>> model.parameter_array(days=4).tolist()
        [4.0, 0.25]
        """
        spec = with_settings(self._spec.with_preset(preset), self._settings(values))
        return np.array([spec.parameters[name] for name in self._spec.parameters], float)

    def initial_array(self, /, preset: str | None = None, **values: Any) -> Array:
        """Return the initial values, in the order of `states`.

        Parameters
        ----------
        preset : str, optional
            One of `presets`.
        **values
            As for `parameter_array`. A state `I` is set by ``I=`` or ``initial_I=``.

        Returns
        -------
        ndarray, shape (len(states),)

        Examples
        --------
        >>> model = load_model({"name": "m", "parameters": {"N": 9}, "equations": {"x": "-x"}, "initial": {"x": "N"}})
        >>> model.initial_array(N=100).tolist()
        [100.0]
        """
        spec = _with_data(with_settings(self._spec.with_preset(preset), self._settings(values)), "initial_array")
        start = spec.start(spec.parameters, 1)[:, 0]
        start[(start < 0) & (start > -CANCELLED * abs(start).max())] = 0
        for state, value in zip(spec.states, start):
            spec.quantities[state].check(value, f"{spec.origin}: initial.{state}")
        return start

    @cached_property
    def rhs(self) -> Callable[[float, Array, Array], Array]:
        """The right-hand side ``rhs(t, y, p)``: a Numba function for SciPy's solvers, or for your own `njit` code.

        The model's series are read once, and are part of the function.

        Parameters
        ----------
        t : float
        y : ndarray, shape (len(states),)
        p : ndarray, shape (len(parameters),)
            From `parameter_array`.

        Returns
        -------
        ndarray, shape (len(states),)

        Raises
        ------
        InputError
            If the model has events, if an array has the wrong length, or if a series has no data for `t`.

        Examples
        --------
        >>> model = load_model({"name": "decay", "parameters": {"k": 0.5}, "equations": {"x": "-k * x"}})
        >>> model.rhs(0.0, model.initial_array(x=4), model.parameter_array()).tolist()
        [-2.0]
        """
        from dengue_kernels.ode import exported

        return exported.right_hand_side(self._without_jumps.system, list(self._spec.parameters), self._refusals("rhs"))

    @cached_property
    def jacobian(self) -> Callable[[float, Array, Array], Array]:
        """The exact Jacobian ``jacobian(t, y, p)`` of `rhs` with respect to the states, as a Numba function.

        Parameters
        ----------
        t, y, p
            As for `rhs`.

        Returns
        -------
        ndarray, shape (len(states), len(states))
            Row i holds the derivatives of the rate of state i.

        Examples
        --------
        >>> model = load_model({"name": "decay", "parameters": {"k": 0.5}, "equations": {"x": "-k * x"}})
        >>> model.jacobian(0.0, model.initial_array(x=4), model.parameter_array()).tolist()
        [[-0.5]]
        """
        from dengue_kernels.ode import exported

        return exported.jacobian(self._without_jumps.system, list(self._spec.parameters), self._refusals("jacobian"))

    @cached_property
    def _without_jumps(self) -> ModelSpec:
        """The model with its series' data, if its equations alone describe it."""
        spec = self._spec
        if spec.events:
            raise InputError(
                f"{spec.origin}: rhs and jacobian cannot express [events] ({', '.join(spec.events)}), and a solver "
                "would pass over them. Use simulator() or simulate(), or take the equations alone from "
                "model.replace(events=None)."
            )
        return _with_data(spec, "rhs")

    def _refusals(self, function: str) -> Refusals:
        """Word what `rhs` or `jacobian` says to a bad call."""
        from dengue_kernels.ode.exported import Refusals

        spec, call = self._spec, f"{self._spec.origin}: {function}(t, y, p)"
        return Refusals(
            InputError,
            f"{call} needs {len(spec.states)} value(s) in y, in the order of model.states.",
            f"{call} needs {len(spec.parameters)} value(s) in p. Make it with model.parameter_array().",
            f"{call} was called at a time beyond the data of a series ({', '.join(spec.series)}). End the run earlier, "
            "add rows, or give the series a 'repeat'. odeint steps past its last time, unless that is given as tcrit.",
        )

    def _settings(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the values with each `initial_I` under the state's own name."""
        states = set(map(bare_name, self.states))
        return {
            key.removeprefix("initial_") if bare_name(key.removeprefix("initial_")) in states else key: value
            for key, value in values.items()
        }

    def __repr__(self) -> str:
        indexed = self._spec.notation.indexed

        def listed(names: Iterable[str]) -> str:
            bare = dict.fromkeys(map(bare_name, names))
            return ", ".join(indexed[name].outline if name in indexed else name for name in bare)

        return f"<Model {self.name}: states {listed(self.states)}; parameters {listed(self.parameters)}>"

    def _repr_markdown_(self) -> str:
        from dengue_fast._loading import display  # Only a notebook pays for the import.

        return display.markdown(self._spec)

    def __reduce__(self) -> tuple[object, ...]:
        return _unpickled, (self.text, self._spec.origin, self._spec.folder)


def _unpickled(text: str, origin: str, folder: Path) -> Model:
    """Rebuild a pickled `Model` from its text, since graphs cannot be pickled."""
    return Model(read_model(text, origin, folder))


def _with_data(spec: ModelSpec, caller: str) -> ModelSpec:
    """Return the model with the data of its series in its equations."""
    if not spec.series:
        return spec
    from dengue_fast._ensemble.single import one_point  # Only such models pay for the import.

    return one_point(spec, caller=caller)
