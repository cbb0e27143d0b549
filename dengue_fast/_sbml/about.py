"""What an SBML file says in words: names, notes, units and references. None of it bears on a number."""

import math
import re
import textwrap
from xml.etree.ElementTree import Element

from dengue_fast._sbml.document import attribute, items

_LONGEST_DESCRIPTION = 200  # In characters.
_LONGEST_NOTES = 2000  # In characters.
_RDF, _MODEL_QUALIFIERS = "http://www.w3.org/1999/02/22-rdf-syntax-ns# ", "http://biomodels.net/model-qualifiers/ "
_REFERENCE = re.compile(r"(?:https?://identifiers\.org/|urn:miriam:)([\w.]+)[/:](.+)")
_PREFIXES = {"doi": "doi:", "pubmed": "PubMed ", "biomodels.db": "BioModels ", "isbn": "", "arxiv": "arXiv:", "pmc": ""}
_SECONDS: dict[float, str] = {
    60: "minute",
    3600: "hour",
    86400: "day",
    604800: "week",
    31536000: "year",
    31557600: "year",
}
_SCALES = {1: "", 1e3: "kilo", 1e-3: "milli", 1e-6: "micro", 1e-9: "nano", 1e-12: "pico"}
_SIZES: dict[float, str] = {3: "volume", 2: "area", 1: "length"}
_BLOCKS = ("p", "div", "br", "li", "tr", "td", "th", "h1", "h2", "h3", "h4")  # HTML tags that part words.


def plain(text: str, longest: int = _LONGEST_DESCRIPTION) -> str:
    """Return the text as one short line, with nothing that a terminal or a TOML comment would act on."""
    text = "".join(filter(str.isprintable, " ".join(text[: 20 * longest].split())))
    return text if len(text) <= longest else textwrap.shorten(text, longest, placeholder=" [...]")


def notes(element: Element, longest: int = _LONGEST_NOTES) -> str:
    """Return an element's notes as plain text, without their HTML."""

    def words(part: Element) -> str:
        tag = part.tag.rpartition(" ")[2]
        if tag in ("head", "style", "script"):
            return ""
        gap = " " if tag in _BLOCKS else ""
        return gap + (part.text or "") + "".join(words(child) + (child.tail or "") for child in part) + gap

    return plain(" ".join(map(words, element.iterfind("notes"))), longest)


def description(element: Element, name: str) -> str:
    """Describe an element by its title, unless that only repeats `name`, and by its notes."""
    own = plain(element.get("name", ""))
    if re.sub(r"\W", "_", own) == name:
        own = ""
    return ": ".join(part for part in (own, notes(element, _LONGEST_DESCRIPTION)) if part)


def model_name(model: Element) -> str:
    """Return the model's id, or the start of its title if the id is an editor's default or spells out the title."""
    id_, title = plain(model.get("id", "")), plain(model.get("name", ""))
    return title.partition(" - ")[0] if title and (id_ in ("", "New_Model") or "___" in id_) else id_


def citation(model: Element) -> str:
    """List the papers and database entries that the model's annotations name."""
    annotated = [element for annotation in model.iterfind("annotation") for element in annotation.iter()]
    papers = [element for element in annotated if element.tag.rpartition(" ")[2] == "isDescribedBy"]
    entries = [element for element in annotated if element.tag == f"{_MODEL_QUALIFIERS}is"]
    addresses = [plain(item.get(f"{_RDF}resource", "")) for element in papers + entries for item in element.iter()]
    short = []
    for address in addresses:
        known = _REFERENCE.fullmatch(address)
        if not known:
            short.append(address)
        elif known[1] in _PREFIXES:  # The others are terms of ontologies.
            short.append(_PREFIXES[known[1]] + known[2].replace("%2F", "/").replace("%3A", ":"))
    return plain(", ".join(filter(None, dict.fromkeys(short))), _LONGEST_NOTES)


class Units:
    """The units that the file declares, as text. Level 2's defaults, such as seconds and moles, are seldom meant."""

    def __init__(self, model: Element) -> None:
        self._model = model
        self._defined = {each.get("id"): _unit_text(each) for each in items(model, "listOfUnitDefinitions")}

    def named(self, unit: str | None) -> str:
        """Return the text for a unit's id, or nothing if there is no id."""
        return self._defined.get(unit, "1" if unit == "dimensionless" else plain(unit or ""))

    def default(self, kind: str) -> str:
        """Return the model's own unit for a kind of quantity, such as "time" or "volume"."""
        return self.named(self._model.get(f"{kind}Units")) or self._defined.get(kind, "")

    def of_compartment(self, compartment: Element) -> str:
        """Return the unit of a compartment's size."""
        dimensions = attribute(compartment, "spatialDimensions")
        kind = _SIZES.get(3 if dimensions is None else dimensions)
        return self.named(compartment.get("units")) or (self.default(kind) if kind else "")

    def of_species(self, species: Element, compartment: Element | None = None) -> str:
        """Return the unit of a species' amount, or of its concentration if `compartment` is given."""
        amount = self.named(species.get("substanceUnits")) or self.default("substance")
        size = "1" if compartment is None else self.of_compartment(compartment)
        if not (amount and size):
            return ""
        if size == "1":
            return amount
        return f"{amount}/({size})" if re.search("[*/]", size) else f"{amount}/{size}"


def _unit_text(definition: Element) -> str:
    """Write a unit definition as a product of powers, such as "mole/litre"."""
    above: list[str] = []
    below: list[str] = []
    for unit in items(definition, "listOfUnits"):
        exponent, scale, multiplier = (attribute(unit, key) for key in ("exponent", "scale", "multiplier"))
        exponent = 1 if exponent is None else exponent
        kind = plain(unit.get("kind", ""))
        size = (multiplier or 1) * 10 ** max(min(scale or 0, 300), -300)
        names = {value: prefix + kind for value, prefix in _SCALES.items()} | (_SECONDS if kind == "second" else {})
        text = next((name for value, name in names.items() if math.isclose(size, value)), f"({size:g} {kind})")
        if exponent and text != "dimensionless":
            (above if exponent > 0 else below).append(text if abs(exponent) == 1 else f"{text}^{abs(exponent):g}")
    return "/".join(["*".join(above) or "1", *below])
