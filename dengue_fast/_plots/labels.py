"""The text of figures. Names are typeset as in a paper, and everything else is shown exactly as it was written.

Matplotlib reads whatever stands between two dollar signs as mathematics. So a plain `str` is escaped before it is
drawn, and only a `Markup`, which this module alone makes, may hold mathematics.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_GREEK = (
    "alpha|beta|gamma|delta|epsilon|varepsilon|zeta|eta|theta|vartheta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|"
    "upsilon|phi|varphi|chi|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
)
_GREEK_NAMES = frozenset(_GREEK.split("|"))
# A name that a paper would write as a symbol: one letter, and then perhaps digits, subscripts, and an element's place.
_SYMBOL = re.compile(
    rf"(?P<letter>{_GREEK}|[A-Za-zα-ωΑ-ΡΣ-Ω])(?P<digits>[0-9]*)"
    r"(?P<subscripts>(?:_[A-Za-z0-9]+)*)(?:\[(?P<element>[A-Za-z0-9,]+)\])?"
)
_USUAL_SPELLINGS = {"Rt": "R_t"}
_R0_AS_A_WORD = re.compile(r"(?<![^\s(])R0(?!\w)")
_BREAK = re.compile(r"(?<!=) (?!= )")  # Where a line may end: at any space but those in "name = value".
_MATHEMATICS = re.compile(r"(?<!\\)\$[^$]*\$")
_EXPRESSION_TOKEN = re.compile(
    r"(?:\^|\*\*)\s*[0-9.]+|[0-9.]+(?:[eE][-+]?[0-9]+)?|\w+(?:\[[\w,]+\])?|\*\*|.", re.DOTALL
)
# A sum's or a product's sign that was typed without spaces. The sign in a number such as 1e-3 is none.
_BINARY_SIGN = re.compile(r"(?<=[\w)\]])(?<![0-9.][eE])([-+]|\*(?!\*))(?=[\w(])")
_TYPESET_SIGNS = {"*": "\N{MULTIPLICATION SIGN}", "-": "\N{MINUS SIGN}", "**": "^"}
# What tasks put before or after a name of the model, to name a variable of the result.
_AFFIXES = re.compile(
    r"^(?:initial|equilibrium)_|_(?:peak_time|peak|min|max|mean|integral|per_interval|averaged|initial)$"
)
_DIGITS_IN_FULL = 6  # A whole number with more digits than this is written with a power of ten.
_LONGEST_WORD = 80  # Characters. A longer word cannot be wrapped, and would leave no room for the axes.


class Markup(str):
    """Text that is ready for Matplotlib. Its mathematics has no spaces, so it may be wrapped at any space."""


def escaped(text: object) -> Markup:
    """Return markup that shows the text as it is. What is markup already stays the same."""
    if isinstance(text, Markup):
        return text
    printable = "".join(character if character.isprintable() else " " for character in str(text))
    words = [word if len(word) <= _LONGEST_WORD else word[:_LONGEST_WORD] + "…" for word in printable.split(" ")]
    return Markup(" ".join(words).replace("$", r"\$"))


def sentence(text: str) -> Markup:
    """Return markup for a heading, a note or a legend's entry, in which only the word R0 is typeset."""
    return text if isinstance(text, Markup) else Markup(_R0_AS_A_WORD.sub("$R_0$", escaped(text)))


def typeset(template: str, *parts: object) -> Markup:
    """Put the parts in the places `{}` of a template. The template must never hold a user's text."""
    return Markup(sentence(template).format(*map(escaped, parts)))


def joined(parts: Iterable[object], separator: str = ", ") -> Markup:
    """Join the parts that are not empty."""
    return Markup(separator.join(escaped(part) for part in parts if part != ""))


def plain(text: str, width: int = 200) -> Markup:
    """Return the text escaped, and wrapped into lines of about `width` characters."""
    lines: list[list[str]] = [[]]
    for word in _BREAK.split(" ".join(escaped(text).split())):
        if lines[-1] and shown_length(" ".join([*lines[-1], word])) > width:
            lines.append([])
        lines[-1].append(word)
    return Markup("\n".join(" ".join(line) for line in lines))


def shown_length(markup: str) -> int:
    """Estimate how many characters wide one line is when it is drawn."""

    def glyphs(mathematics: re.Match[str]) -> str:
        return re.sub(r"[${}_^]", "", re.sub(r"\\[A-Za-z]+", "x", mathematics[0].replace(r"\mathrm", "")))

    return len(_MATHEMATICS.sub(glyphs, markup))


def symbol(name: str) -> Markup:
    """Typeset a name: `beta_h` as β with the subscript h, and `initial_I` as I(0). A word stays as it is."""
    if name.startswith("initial_"):
        return typeset("{}(0)", symbol(name.removeprefix("initial_")))
    parts = _SYMBOL.fullmatch(_USUAL_SPELLINGS.get(name, name))
    if parts is None:
        return escaped(name)
    letter = "\\" + parts["letter"] if parts["letter"] in _GREEK_NAMES else parts["letter"]
    subscripts = [parts["digits"], *parts["subscripts"].split("_"), *(parts["element"] or "").split(",")]
    below = ",".join(_subscript(each) for each in subscripts if each)
    if len(below) > 1:
        below = f"{{{below}}}"
    return Markup(f"${letter}_{below}$" if below else f"${letter}$")


def _subscript(text: str) -> str:
    """Write a Greek name as its letter, and a word or an abbreviation in upright type."""
    if text in _GREEK_NAMES:
        return "\\" + text
    return text if len(text) == 1 or text.isdigit() else rf"\mathrm{{{text}}}"


def formula(text: str) -> Markup:
    """Typeset the names, signs and powers of an expression, and keep the order and the brackets that were typed."""
    parts: list[str] = []
    for token in _EXPRESSION_TOKEN.findall(_BINARY_SIGN.sub(r" \1 ", text)):
        exponent = token.lstrip("^*").strip()
        is_power = token[0] in "^*" and exponent != ""
        if is_power and parts and parts[-1].startswith("$") and parts[-1].endswith("$") and "^" not in parts[-1]:
            parts[-1] = Markup(f"{parts[-1][:-1]}^{{{exponent}}}$")  # It stands above the symbol's subscript.
        elif is_power and parts and "^" not in parts[-1]:
            parts.append(Markup(f"$^{{{exponent}}}$"))
        else:
            parts.append(symbol(_TYPESET_SIGNS.get(token, token)))
    return joined(parts, "")


def number(value: float, digits: int = 4) -> Markup:
    """Write a number to so many significant digits, with a power of ten where it is very large or very small."""
    rounded = float(f"{value:.{digits}g}")
    mantissa, _, exponent = f"{rounded:.{max(digits, _DIGITS_IN_FULL)}g}".partition("e")
    if not exponent:
        return Markup(mantissa.replace("-", "\N{MINUS SIGN}"))
    factor = "" if mantissa == "1" else mantissa + r"{\times}"
    return Markup(f"${factor}10^{{{int(exponent)}}}$")


def distinct_numbers(values: Sequence[float]) -> list[Markup]:
    """Write numbers to four significant digits, or to as many more as it takes to tell them apart."""
    count = len(set(values))
    digits = next(digits for digits in range(4, 18) if len({number(value, digits) for value in values}) == count)
    return [number(value, digits) for value in values]


def short_label(name: str, attrs: Mapping[Any, Any]) -> Markup:
    """Return the symbol of a result's variable, or the formula that it was computed from."""
    if "expression" in attrs:
        return formula(attrs["expression"])
    return symbol(name.removeprefix("equilibrium_"))


def description(name: str, attrs: Mapping[Any, Any]) -> Markup:
    """Say what a result's variable is, with its symbol once: "transmission rate, β" or "greatest value of I"."""
    meaning = str(attrs.get("long_name", ""))
    if not meaning:
        return short_label(name, attrs)
    if "expression" in attrs:
        return joined([short_label(name, attrs), meaning])
    words = meaning.split()
    for own in (name, _AFFIXES.sub("", name)):
        is_article = own in ("a", "A") and words[-1:] != [own]
        if own in words and not is_article:
            return joined([symbol(own) if word == own else word for word in words], " ")
    return joined([meaning, symbol(name.removeprefix("initial_").removeprefix("equilibrium_"))])


def with_units(text: str, units: Iterable[str]) -> Markup:
    """Add the units in brackets, each once. Those of a pure number are left out."""
    named = joined(dict.fromkeys(each for each in units if each != "1"))
    return typeset("{} ({})", text, named) if named else escaped(text)


def quantity_label(name: str, attrs: Mapping[Any, Any]) -> Markup:
    """Return the label of an axis, from a variable's name and its attributes `long_name` and `units`."""
    return with_units(description(name, attrs), [attrs.get("units", "1")])
