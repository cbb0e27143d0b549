"""Which names a model declares, which of them have indices, and which functions it defines."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._files.dates import looks_like_date
from dengue_fast._language.indices import Index, IndexedName
from dengue_fast._language.parser import Vocabulary, is_name, normal_name, parse, parse_selection
from dengue_fast._language.syntax import (
    LabelName,
    LocalName,
    Notation,
    OwnFunction,
    Parsed,
    Selection,
    Source,
    Subscripted,
    parts,
)
from dengue_fast._model.indexed.labels import read_indices
from dengue_fast._model.keys import ModelFile
from dengue_fast._model.scope import check_name

TABLES = ("equations", "parameters", "series", "definitions")  # Those that declare names.
_SIGNATURE = re.compile(r"\s*([^\s()\[\]]+)\s*\(([^()]*)\)\s*")


@dataclass(frozen=True)
class Declaration:
    """One entry of a table that declares names."""

    table: str
    key: str
    value: Any
    name: str
    selection: Selection | None  # If the key has subscripts.
    over: tuple[Index, ...] | None  # If the entry has the key `over`.

    @property
    def variables(self) -> Mapping[str, Index]:
        return self.selection.loops.variables if self.selection else {}


class Declarations:
    """The names that a model file declares, each with its keys and its indices, and the file's own functions."""

    def __init__(self, file: ModelFile, origin: str) -> None:
        self._origin = origin
        self._indices = read_indices(file.indices, origin)
        self._homes: dict[str, str] = {}  # The table of each name.
        for name in self._indices:
            self._claim("indices", name)
        signatures = {key: self._signature(key) for key in file.definitions if "(" in key.partition("[")[0]}
        self.by_name: dict[str, list[Declaration]] = {}
        for table in TABLES:
            for key, value in getattr(file, table).items():
                if table != "definitions" or key not in signatures:
                    self._add(table, key, value)

        indexed = {name: found for name, entries in self.by_name.items() if (found := self._indexed(name, entries))}
        arities = {name: len(arguments) for name, arguments in signatures.values()}
        self.vocabulary = self._vocabulary(indexed, arities)
        functions = {
            name: self._function(key, arguments, file.definitions[key]) for key, (name, arguments) in signatures.items()
        }
        indexed |= self._indexed_series(indexed, [function.body for function in functions.values()])
        self.vocabulary = self._vocabulary(indexed, arities)
        self.notation = Notation(self._indices, indexed, functions)
        self._check_dims(indexed.values())

    def _fail(self, message: str) -> NoReturn:
        raise InputError(f"{self._origin}: {message}")

    def _claim(self, table: str, name: str) -> None:
        """Note the table that declares a name. Refuse a name that is not allowed, or that another table has."""
        check_name(name, table, self._origin)
        if self._homes.setdefault(name, table) != table:
            self._fail(f"'{name}' is in both [{self._homes[name]}] and [{table}]. Rename one of them.")

    def _vocabulary(self, indexed: Mapping[str, IndexedName], arities: Mapping[str, int]) -> Vocabulary:
        single = dict.fromkeys(["t", *(name for name in self.by_name if name not in indexed)])
        return Vocabulary(single, indexed, self._indices, arities)

    def _signature(self, key: str) -> tuple[str, tuple[str, ...]]:
        """Return the name and the arguments of a function, from a key such as `briere(T, c)`."""
        match = _SIGNATURE.fullmatch(normal_name(key))
        arguments = tuple(map(str.strip, match[2].split(","))) if match else ()
        if not match or not all(map(is_name, arguments)) or len(set(arguments)) < len(arguments):
            self._fail(
                f"{shown(key)} in [definitions] cannot be a function. Give it one or more arguments with names that "
                'differ, as in "briere(T, c)". For subscripts, write "force[i in serotype]".'
            )
        if match[1] in self._homes:
            self._fail(f"the function '{match[1]}' has a name that is taken. Rename it.")
        self._claim("definitions", match[1])
        self._homes[match[1]] = "definitions, as a function"
        return match[1], arguments

    def _function(self, key: str, arguments: tuple[str, ...], body: Any) -> OwnFunction:
        """Parse the body of one of the model's own functions."""
        where = f"{self._origin}: definitions.{key}"
        if type(body) not in (str, int, float) or looks_like_date(body):
            raise InputError(f"{where} cannot be {shown(body)}. Give an expression in quotes.")
        return OwnFunction(arguments, parse(Source(str(body), where), self.vocabulary, dict.fromkeys(arguments)))

    def _add(self, table: str, key: str, value: Any) -> None:
        """Record one key of a table as a declaration of its name."""
        selection = parse_selection(Source(key, f"{self._origin}: [{table}]"), self._indices) if "[" in key else None
        name = selection.target.name if selection else normal_name(key)
        self._claim(table, name)
        over = value.get("over") if table == "parameters" and isinstance(value, dict) else getattr(value, "over", None)
        if over is not None and selection:
            self._fail(f"{table}.{key} has both subscripts and 'over'. Keep one.")
        indices = None if over is None else self._over(over, f"{table}.{key}.over")
        self.by_name.setdefault(name, []).append(Declaration(table, key, value, name, selection, indices))

    def _over(self, over: Any, key: str) -> tuple[Index, ...]:
        """Return the indices that the value of an `over` names, or fail if it names anything else."""
        names = [over] if isinstance(over, str) else over
        if not (isinstance(names, list) and names and all(isinstance(name, str) for name in names)):
            self._fail(f'{key} cannot be {shown(over)}. List its indices, as in ["age", "age"].')
        for name in map(normal_name, names):
            if name not in self._indices:
                remedy = suggest(name, self._indices) if self._indices else f"Add it there, as in {name} = 4."
                self._fail(f"{key} has {shown(name)}, which is not one of the [indices]. {remedy}")
        return tuple(self._indices[normal_name(name)] for name in names)

    def _indexed(self, name: str, entries: Sequence[Declaration]) -> IndexedName | None:
        """Return the name with its indices, or None if it has none.

        The indices of a name follow from its `over`, or else from the subscripts of all its keys together.
        """
        bare = [entry for entry in entries if entry.selection is None]
        if bare and len(entries) > 1:
            other = next(entry for entry in entries if entry is not bare[0])
            self._fail(
                f"[{other.table}] has both '{bare[0].key}' and '{other.key}', so {other.key} is defined twice. "
                "Keep one, or give each key subscripts that leave out the other's elements."
            )
        if bare:
            return IndexedName(name, bare[0].over) if bare[0].over else None
        uses = [(entry.selection.target, entry.selection.source) for entry in entries if entry.selection]
        return self._from_subscripts(name, uses)

    def _from_subscripts(self, name: str, uses: Sequence[tuple[Subscripted, Source]]) -> IndexedName:
        """Return the name with the indices that its subscripts imply.

        Where the uses disagree, the first decides, and `sizing` then names the one that does not fit.
        """
        count = len(uses[0][0].subscripts)
        indices = []
        for place in range(count):
            subscripts = [target.subscripts[place] for target, _ in uses if len(target.subscripts) == count]
            named = [each.index for each in subscripts if isinstance(each, LocalName) and each.index]
            labels = [each.text for each in subscripts if isinstance(each, LabelName)]
            fitting = [index for index in self._indices.values() if all(text in index.positions for text in labels)]
            if not named and len(fitting) != 1:
                uses[0][1].fail(
                    f"no sign of the index that '{name}' has",
                    f"Name it in one key, as in {name}[k in {next(iter(self._indices))} if k == 1], or with 'over'.",
                )
            indices.append((named or fitting)[0])
        return IndexedName(name, tuple(indices))

    def _indexed_series(self, indexed: Mapping[str, IndexedName], bodies: list[Parsed]) -> dict[str, IndexedName]:
        """Find the indices of the series that have no `over`.

        A series may get its data only later, so its indices are those that it is used with.
        """
        uses: dict[str, list[tuple[Subscripted, Source]]] = {
            name: [] for name, entries in self.by_name.items() if entries[0].table == "series" and name not in indexed
        }
        for parsed in [*bodies, *self._typed_rates()] if uses and self._indices else ():
            for part in parts(parsed.tree):
                if isinstance(part, Subscripted) and part.name in uses:
                    uses[part.name].append((part, parsed.source))
        found = {name: self._from_subscripts(name, used) for name, used in uses.items() if used}
        for name in uses:
            if (dimension := self.by_name[name][0].value.dimension) in self._indices:
                found.setdefault(name, IndexedName(name, (self._indices[dimension],)))
        return found

    def _typed_rates(self) -> Iterator[Parsed]:
        """Yield the parsed equations and definitions. Any series may have subscripts, as its indices are still open."""
        series = [name for name, entries in self.by_name.items() if entries[0].table == "series"]
        known = self.vocabulary
        vocabulary = Vocabulary(known.names, {*known.indexed, *series}, known.indices, known.functions)
        for entries in self.by_name.values():
            for entry in entries:
                if entry.table in ("equations", "definitions") and isinstance(entry.value, str):
                    source = Source(entry.value, f"{self._origin}: {entry.table}.{entry.key}")
                    yield parse(source, vocabulary, entry.variables)

    def _check_dims(self, all_indexed: Iterable[IndexedName]) -> None:
        """Refuse a name of the model that results need for a dimension of a matrix."""
        for indexed in all_indexed:
            for dim, index in zip(indexed.dims, indexed.indices):
                if dim != index.name and dim in self._homes:
                    self._fail(
                        f"'{dim}' in [{self._homes[dim]}] is what results call a dimension of {indexed.outline}. "
                        "Rename it."
                    )
