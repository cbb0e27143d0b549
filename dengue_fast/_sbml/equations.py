"""What an SBML model means, as parameters, definitions, equations and initial values.

Each id keeps the meaning that it has in the file's own mathematics: a species is a concentration unless it has
only substance units. Reactions change amounts, so where a compartment's size varies, a concentration is a
definition, and the state is the amount.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from xml.etree.ElementTree import Element

from dengue_fast._errors import InputError
from dengue_fast._model.spec import in_order
from dengue_fast._sbml import about
from dengue_fast._sbml.contents import Contents
from dengue_fast._sbml.document import Refusal, attribute, flag, invalid, label, unsupported
from dengue_fast._sbml.draft import Draft
from dengue_fast._sbml.mathml import RATE, literal, with_numbers
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import ONE, TIME, ZERO, Node, names_in, substitute, symbol

_COPY = re.compile(r"(ModelValue|Metabolite|Compartment)_\d+(_\d+)?")  # COPASI's names for initial values.
_VALUE_KEYS = {"compartment": "size", "speciesReference": "stoichiometry"}  # A parameter has "value".


class SbmlEquations:
    """Fills a draft with the parameters, definitions, equations and initial values of an SBML model.

    `changed` names what events set, and `also_used` holds the expressions that they evaluate.
    """

    def __init__(self, contents: Contents, draft: Draft, changed: Collection[str], also_used: Collection[Node]) -> None:
        self._contents, self._draft, self._changed = contents, draft, changed
        self._units = about.Units(contents.model)
        self.amounts: dict[str, str] = {}  # For each concentration that is a definition, the name of its amount.
        self.compartments: dict[str, str] = {}  # For each concentration, its compartment.
        self._starts: dict[str, Node] = {}  # The initial values, in terms of anything at t = 0.
        self._start_names: dict[str, Node] = {}  # For what varies, the parameter that holds its initial value.
        self._copies: dict[str, Node] = {}  # COPASI's copies of initial values, and what takes their place.
        self._flows = self._net_flows()
        self._used = set(names_in([*also_used, *contents.started.values(), *self._flows.values()]))
        self._used |= set(names_in([*contents.assigned.values(), *contents.driven.values(), *contents.rates.values()]))
        self._ones = {name: ONE for name in contents.elements if self._is_one(name)}
        self._varying = self._with_dependents({TIME.name, *contents.driven, *changed, *self._flows}, contents)
        for name, element in contents.elements.items():
            self._place(name, element)
        self._add_rates_of_change()
        self._finish()

    def final(self, node: Node) -> Node:
        """Return an expression as the model file has it: without factors of 1, COPASI's copies, or rateOf."""
        return substitute([node], self._ones | self._copies | self._rates_of_change)[0]

    def _net_flows(self) -> dict[str, Node]:
        """Return the rate of change of the amount of each species that reactions change."""
        contents, flows = self._contents, dict[str, Node]()
        for reaction, participants in contents.participants.items():
            for each in participants:
                species = contents.elements[each.species]
                if flag(species, "boundaryCondition", False):
                    continue
                if flag(species, "constant", False) or each.species in contents.assigned | contents.driven:
                    invalid(f"{label(species)} is constant or has a rule, and yet a reaction changes it")
                flow, so_far = each.stoichiometry * symbol(reaction), flows.get(each.species, ZERO)
                flows[each.species] = so_far + flow if each.sign > 0 else so_far - flow
        for name, flow in flows.items():
            for owner in (contents.elements[name], contents.model):
                if owner.get("conversionFactor"):
                    flows[name] = symbol(contents.name(owner, "conversionFactor", ["parameter"])) * flow
                    break
        return flows

    def _is_set(self, name: str) -> bool:
        """Whether a rule, an initial assignment or an event gives it a value."""
        contents = self._contents
        return any(name in each for each in (contents.assigned, contents.driven, contents.started, self._changed))

    def _is_one(self, name: str) -> bool:
        """Whether it is a compartment or a stoichiometry that is always 1, and would only clutter the equations."""
        element = self._contents.elements[name]
        if element.tag == "speciesReference":
            return not self._is_set(name) and attribute(element, "stoichiometry") == 1
        return element.tag == "compartment" and not self._is_set(name) and attribute(element, "size") in (1, None)

    @staticmethod
    def _with_dependents(sources: set[str], contents: Contents) -> set[str]:
        """Return the sources, and all that may vary with them. A concentration does if its compartment does."""
        uses = {name: set(names_in([node])) for name, node in (contents.assigned | contents.rates).items()}
        for name, element in contents.elements.items():
            if element.tag == "species" and name not in uses:
                uses[name] = {contents.name(element, "compartment", ["compartment"])}
        found = sources | {used for names in uses.values() for used in names if used.startswith(RATE)}
        while more := {name for name, names in uses.items() if name not in found and not found.isdisjoint(names)}:
            found |= more
        return found

    def _place(self, name: str, element: Element) -> None:
        """Enter an element in the draft as a parameter, a definition or a state."""
        contents, draft = self._contents, self._draft
        draft.descriptions[name] = about.description(element, name)
        draft.units[name] = self._units.named(element.get("units"))
        if element.tag == "compartment":
            draft.units[name] = self._units.of_compartment(element)
        if element.tag == "species":
            self._place_species(name, element)
        elif name in self._ones and element.tag == "speciesReference":
            draft.definitions[name], draft.descriptions[name] = ONE, "a stoichiometry, left out of the equations"
        elif name in self._ones:
            draft.definitions[name] = ONE
            draft.descriptions[name] = "a compartment of size 1, and so left out of the rates"
            if attribute(element, "size") is None and attribute(element, "spatialDimensions") != 0:
                draft.warnings.append(f"Taken as 1: the size of {label(element)}, which the file does not give.")
        elif name in contents.assigned and name not in self._varying and _is_a_value(contents.assigned[name]):
            self._add(name, contents.assigned[name], None)
        elif name in contents.rates or name in contents.assigned:
            draft.definitions[name] = contents.rates.get(name) or contents.assigned[name]
        else:
            value = attribute(element, _VALUE_KEYS.get(element.tag, "value"))
            start = contents.started.get(name, None if value is None else literal(value))
            if start is None and element.tag == "parameter" and not (name in self._used or self._is_set(name)):
                draft.warnings.append(f"Left out: {label(element)}, which has no value and no use.")
            else:
                self._add(name, start or _refuse_missing_value(element), contents.driven.get(name))

    def _place_species(self, name: str, species: Element) -> None:
        """Enter a species in the draft. A concentration in a varying compartment also gets a state for its amount."""
        contents, draft = self._contents, self._draft
        home = contents.name(species, "compartment", ["compartment"])
        size, compartment = symbol(home), contents.elements[home]
        is_amount = flag(species, "hasOnlySubstanceUnits", False)
        is_amount |= attribute(compartment, "spatialDimensions") == 0 and home in self._ones
        draft.units[name] = self._units.of_species(species, None if is_amount else compartment)
        if name in contents.assigned:
            draft.definitions[name] = contents.assigned[name]
            return
        if not is_amount:
            self.compartments[name] = home
        by_amount = not is_amount and home in self._varying and name not in contents.driven
        start = self._species_start(name, species, size, is_amount, in_amount=is_amount or by_amount)
        rate = contents.driven.get(name) or self._flows.get(name)
        if rate and name in self._flows and not (is_amount or by_amount):
            rate = rate / size
        fixed = flag(species, "boundaryCondition", False) or flag(species, "constant", False)
        if rate is None and (name in self._changed or not fixed):  # It is a state all the same.
            rate = ZERO
        if by_amount:
            amount = self.amounts[name] = contents.names.fresh(f"{name}_amount")
            draft.definitions[name] = symbol(amount) / size
            draft.units[amount], draft.descriptions[amount] = self._units.of_species(species), f"the amount of {name}"
        self._add(self.amounts.get(name, name), start, rate)

    def _species_start(self, name: str, species: Element, size: Node, is_amount: bool, in_amount: bool) -> Node:
        """Return a species' initial value, as an amount if `in_amount` and else as a concentration.

        `is_amount` says which of the two its id means in the file's mathematics.
        """
        amount, concentration = attribute(species, "initialAmount"), attribute(species, "initialConcentration")
        if name in self._contents.started:
            value, given_amount = self._contents.started[name], is_amount
        elif amount is not None and concentration is not None:
            invalid(f"{label(species)} has both an initial amount and an initial concentration")
        elif amount is not None:
            value, given_amount = literal(amount), True
        else:
            value, given_amount = (
                _refuse_missing_value(species) if concentration is None else literal(concentration),
                False,
            )
        if given_amount == in_amount:
            return value
        return value * size if in_amount else value / size

    def _add(self, name: str, start: Node, rate: Node | None) -> None:
        """Enter a state if there is a rate, and otherwise a parameter, unless that only copies an initial value."""
        self._starts[name] = start
        if rate:
            self._draft.equations[name] = rate
        elif _COPY.fullmatch(name) and name not in self._changed and self._is_original(start):
            self._copies[name] = start
        else:
            self._draft.parameters[name] = start

    def _is_original(self, node: Node) -> bool:
        """Whether the expression is the bare name of an element that is not itself one of COPASI's copies."""
        return node.name in self._contents.elements and not _COPY.fullmatch(node.name)

    def _add_rates_of_change(self) -> None:
        """Add a definition for each rateOf, by the chain rule where its variable is a definition."""
        draft, self._rates_of_change = self._draft, dict[str, Node]()
        waiting = sorted(name.removeprefix(RATE) for name in self._used if name.startswith(RATE))
        while waiting:
            name = waiting.pop()
            if RATE + name in self._rates_of_change:
                continue
            rate = draft.equations.get(name, ZERO)
            rule = draft.definitions.get(name)
            if rule:
                inner = [used for used in names_in([rule]) if used in draft.equations or used in draft.definitions]
                if any(used.startswith(RATE) for used in names_in([rule])):
                    unsupported(f"'{name}' needs rateOf of another rateOf", "Write one of the two rates out.")
                (rate,) = calculus.along([rule], {TIME.name: ONE} | {used: symbol(RATE + used) for used in inner})
                waiting += inner
            if rate is not ZERO:
                own = self._contents.names.fresh(f"{name}_rate")
                draft.definitions[own], draft.descriptions[own] = rate, f"the rate of change of {name}"
                rate = symbol(own)
            self._rates_of_change[RATE + name] = rate

    def _finish(self) -> None:
        """Write the initial values in terms of parameters alone, and give every expression its final form."""
        draft = self._draft
        copied, self._copies = self._copies, {}
        self._starts = {name: self.final(node) for name, node in self._starts.items()}
        for table in (draft.definitions, draft.equations):
            table |= {name: self.final(node) for name, node in table.items()}
        self._varying = {TIME.name, *draft.equations, *(self.amounts.get(name, name) for name in self._changed)}
        try:
            ordered = in_order(draft.definitions, "its mathematics")
        except InputError as error:
            raise Refusal(error) from None
        for name in ordered:
            if not self._varying.isdisjoint(names_in([draft.definitions[name]])):
                self._varying.add(name)
        self._copied = copied
        self._copies = {name: self._at_start(symbol(name)) for name in copied}
        for name, start in self._starts.items():
            if name not in copied:
                self._set_start(name, self._at_start(start))
        for name, parameter in self._start_names.items():  # Their values are given once, in that parameter.
            if name not in draft.definitions:
                self._set_start(name, parameter)
        for table in (draft.definitions, draft.equations):
            table |= {name: self.final(node) for name, node in table.items()}
        self._remark(copied)

    def _set_start(self, name: str, value: Node) -> None:
        """Give a state its initial value, or a parameter its value."""
        table = self._draft.initial if name in self._draft.equations else self._draft.parameters
        table[name] = value

    def _at_start(self, node: Node) -> Node:
        """Return an expression's value at t = 0 in terms of parameters. What varies gets one for its initial value."""
        values = {TIME.name: ZERO}
        for name in names_in([node]):
            if name in self._copied:
                values[name] = self._at_start(self._starts[name])
            elif name in self._varying and name != TIME.name:
                values[name] = self._start_names.get(name) or self._new_start(name)
        return substitute([node], values)[0]

    def _new_start(self, name: str) -> Node:
        """Add a parameter that holds the initial value of something that varies, and return its symbol."""
        draft, own = self._draft, self._contents.names.fresh(f"{name}_0")
        self._start_names[name] = symbol(own)
        draft.parameters[own] = self._at_start(draft.definitions.get(name) or self._starts[name])
        draft.units[own], draft.descriptions[own] = draft.units.get(name, ""), f"{name} at t = 0"
        return symbol(own)

    def _remark(self, copied: Collection[str]) -> None:
        """Say at the top of the file what was renamed or replaced, and add a state if there is none."""
        draft, names = self._draft, self._contents.names
        if renamed := [f"{id_} is {name}" for id_, name in names.of.items() if id_ != name]:
            draft.remarks.append(f"Ids that a model file does not allow have other names: {'; '.join(renamed)}.")
        if copied:
            draft.remarks.append(
                f"Parameters such as {next(iter(copied))}, which only copy an initial value, are replaced by that."
            )
        if not draft.equations:
            name = names.fresh("unchanging")
            draft.equations[name] = ZERO
            draft.remarks.append(f"The file has no differential equation. '{name}' is there since a model needs one.")


def _is_a_value(rule: Node) -> bool:
    """Whether a rule is a number, such as 1 / 70, or a choice among numbers. That is a parameter in all but name."""
    while rule.op == "where" and with_numbers(rule.args[1]).op == "number":
        rule = rule.args[2]
    return with_numbers(rule).op == "number"


def _refuse_missing_value(element: Element) -> Node:
    invalid(f"{label(element)} has no value, or NaN (not a number)")
