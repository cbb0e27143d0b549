"""How names, numbers and formulas are written in a proof, in plain text and in LaTeX."""

import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

from dengue_fast._errors import InputError
from dengue_fast._language.functions import ARGUMENTS
from dengue_fast._language.parser import expression, normal_text
from dengue_fast._language.printing import PlainStyle, Precedence, Printed
from dengue_fast._language.typesetting import LatexStyle, latex, upright
from dengue_kernels.symbolic.graph import Node, symbol

_WIDTH = 110
_LONGEST_NUMERATOR = 150  # Characters of LaTeX. A fraction cannot break across lines.
_NO_BREAK = "\u00a0"  # A space at which no line breaks.
_LATEX_SIGNS = {"<=": r"\le", ">=": r"\ge", "ε": r"\varepsilon"}
_LATEX_ESCAPES = {character: f"\\{character}" for character in "#$%&_{}"}
_LATEX_ESCAPES |= {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}"}
_NUMBER_OR_NAME = re.compile(
    r"(?P<digits>[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE](?P<exponent>[-+]?[0-9]+))?"
    r"|(?P<name>[^\W\d][\w\u0300-\u036f]*(?:\[[^\]]*\])?)(?P<call>\s*\()?"
)
_SIMPLE_NAME = r"[^\W_]+(_[^\W_]+)*(\[.*\])?"  # SymPy would read a doubled underscore as a superscript.
_THEOREM = r"\textbf{Theorem.} "
_GREEK_LETTER = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?([A-Z]+)")


def filled(paragraph: str, indent: str = "", first_indent: str = "") -> str:
    """Wrap the lines of plain text."""
    lines = textwrap.fill(
        paragraph, _WIDTH, initial_indent=first_indent, subsequent_indent=indent, break_on_hyphens=False
    )
    return lines.replace(_NO_BREAK, " ")


def listed(items: Iterable[str], word: str = "and") -> str:
    *others, last = items
    return f"{', '.join(others)} {word} {last}" if others else last


class TextStyle:
    _times = _NO_BREAK
    _printer = PlainStyle()

    def document(self, statement: Sequence[str | list[str]], steps: Sequence[str], closing: str) -> str:
        """Put a proof together. Each part of the statement is a paragraph, or a list of equations."""
        parts = [
            filled("Theorem. " * (place == 0) + part)
            if isinstance(part, str)
            else "\n".join(filled(equation, " " * 8, " " * 4) for equation in part)
            for place, part in enumerate(statement)
        ]
        numbered = [filled(f"{number}. {step}", "   ") for number, step in enumerate(steps, 1)]
        return "\n\n".join([*parts, "Proof, in outline.", *numbered, filled(closing)])

    def math(self, formula: str) -> str:
        return re.sub(" (=|<=|>=|<|>|/) ", rf"{_NO_BREAK}\1{_NO_BREAK}", formula)

    def name(self, name: str) -> str:
        return name

    def typed(self, entry: object) -> str:
        """Write an expression of the model file, with all its digits.

        Each number and name enters the graph as a symbol, so that nothing is worked out or rounded.
        """
        symbols: dict[str, Node] = {}

        def stand_in(token: re.Match[str]) -> str:
            if token["name"] in ("and", "or", "not") or (token["call"] and token["name"] in ARGUMENTS):
                return token[0]
            if token["name"]:
                written = self.name(token["name"])
            else:
                is_base = token.string[token.end() :].lstrip().startswith(("^", "**"))
                written = self._numeral(token["digits"].removesuffix(".0") or "0", token["exponent"], is_base)
            symbols[name := f"_{len(symbols)}"] = symbol(written)
            return name

        try:
            return self._printer.write(expression(_NUMBER_OR_NAME.sub(stand_in, normal_text(str(entry))), symbols, ""))
        except InputError:  # It is nested too deeply, now that it is written out.
            return self._verbatim(entry)

    def _numeral(self, digits: str, exponent: str | None, is_base: bool = False) -> str:
        return f"{digits}e{exponent}" if exponent else digits

    def _verbatim(self, text: object) -> str:
        return self.code(text)

    def prose(self, text: str) -> str:
        """Return a user's text on one line, without control characters."""
        return " ".join("".join(c if c.isprintable() else " " for c in text).split())

    def code(self, value: object) -> str:
        return self.prose(str(value))

    def sign(self, sign: str) -> str:
        return sign.replace("ε", "epsilon")

    def number(self, value: float) -> str:
        return f"{value:.6g}"

    def quotient(self, top: str, bottom: float) -> str:
        return f"{f'({top})' if re.search(' [-+] ', top) else top} / {self.number(bottom)}"

    def logarithm(self, argument: str) -> str:
        return f"log{_NO_BREAK}{argument}"

    def _power(self, base: str, exponent: int) -> str:
        return f"{base}^{exponent}"

    def monomial(self, factors: Iterable[tuple[str, int]]) -> str:
        return self._times.join(self.name(n) if p == 1 else self._power(self.name(n), p) for n, p in factors)

    def sum(self, terms: Sequence[tuple[float, str]]) -> str:
        """Write a sum of weights times texts. An empty text stands for 1."""
        parts: list[str] = []
        for weight, text in terms:
            size = self.number(abs(weight))
            term = text if size == "1" and text else self._times.join(filter(None, [size, text]))
            parts.append(f"{'-' if weight < 0 else '+'} {term}" if parts else "-" * (weight < 0) + term)
        return " ".join(parts) or "0"


class _AsWritten(LatexStyle):
    """Prints a graph whose names are LaTeX already."""

    def name(self, name: str) -> str:
        return name

    def operand(self, part: Printed, least: Precedence) -> str:
        """A line may break within brackets of a fixed size, so only tall terms get others."""
        is_flat = part.precedence < least and not re.search(r"\\frac|\\begin", part.text)
        return f"({part.text})" if is_flat else super().operand(part, least)

    def quotient(self, top: Printed, bottom: Printed) -> Printed:
        if len(top.text) <= _LONGEST_NUMERATOR:
            return super().quotient(top, bottom)
        text = f"{self.operand(top, Precedence.PRODUCT)} / {self.operand(bottom, Precedence.ATOM)}"
        return Printed(text, Precedence.SUM)


class LatexProofStyle(TextStyle):
    """Writes ASCII that needs only the package amsmath. `names` are those of the model."""

    _times = r"\,"
    _printer = _AsWritten()

    def __init__(self, names: Iterable[str]) -> None:
        self._uses = Counter(map(_as_mathematics, names))

    def document(self, statement: Sequence[str | list[str]], steps: Sequence[str], closing: str) -> str:
        parts = [
            rf"\noindent {_THEOREM * (place == 0)}{part}"
            if isinstance(part, str)
            else _environment("itemize", [rf"\item[] {each}".replace("$", r"$\displaystyle ", 1) for each in part])
            for place, part in enumerate(statement)
        ]
        proof = _environment("enumerate", [rf"\item {step}" for step in steps])
        parts += [r"\noindent\textit{Proof, in outline.}" + f"\n{proof}\n{closing}"]
        # Long formulas break only at their signs, so the lines are not justified.
        return "\\begingroup\\raggedright\\setlength{\\parskip}{1ex}\n" + "\n\n".join(parts) + "\n\\par\\endgroup\n"

    def math(self, formula: str) -> str:
        return f"${formula}$"

    def name(self, name: str) -> str:
        """Two names that would look alike, such as I1 and I_1, are written as they were typed."""
        written = _as_mathematics(name)
        return written if self._uses[written] <= 1 else self._verbatim(name)

    def _numeral(self, digits: str, exponent: str | None, is_base: bool = False) -> str:
        if not exponent:
            return digits
        power = (rf"{digits} {{\cdot}} " if digits != "1" else "") + f"10^{{{int(exponent)}}}"
        return f"({power})" if is_base else power

    def _verbatim(self, text: object) -> str:
        return rf"\text{{{self.code(text)}}}"

    def prose(self, text: str) -> str:
        return "".join(_LATEX_ESCAPES.get(c) or _in_ascii(c) for c in super().prose(text))

    def code(self, value: object) -> str:
        return rf"\texttt{{{self.prose(str(value))}}}"

    def sign(self, sign: str) -> str:
        return _LATEX_SIGNS.get(sign, sign)

    def number(self, value: float) -> str:
        digits, _, exponent = super().number(value).partition("e")
        return self._numeral(digits, exponent)

    def quotient(self, top: str, bottom: float) -> str:
        divisor = self.number(bottom)
        return f"{f'({top})' if re.search(' [-+] ', top) else top} / {f'({divisor})' if ' ' in divisor else divisor}"

    def logarithm(self, argument: str) -> str:
        return rf"\log {argument}"

    def _power(self, base: str, exponent: int) -> str:
        return f"{{{base}}}^{{{exponent}}}"


def _environment(name: str, lines: Sequence[str]) -> str:
    return "\n".join([rf"\begin{{{name}}}", *lines, rf"\end{{{name}}}"])


def _greek(character: str) -> str:
    """Return the name of a Greek letter, such as beta or Gamma, or else nothing."""
    match = _GREEK_LETTER.fullmatch(unicodedata.name(character, ""))
    name = match[2].lower().replace("lamda", "lambda") if match else ""
    return name.capitalize() if match and match[1] == "CAPITAL" else name


def _in_ascii(character: str) -> str:
    """Return LaTeX for one character of a text. One that plain LaTeX lacks is given by its code point."""
    if character.isascii():
        return character
    if _greek(character):
        return rf"\ensuremath{{{latex(symbol(_greek(character)))}}}"
    letter, *marks = list(unicodedata.normalize("NFKD", character))
    accents = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"', "\u0327": "c"}
    if letter.isascii() and letter.isalnum() and len(marks) <= 1 and set(marks) <= accents.keys():
        return rf"\{accents[marks[0]]}{{{letter}}}" if marks else letter
    return f"[U+{ord(character):04X}]"


def _as_mathematics(name: str) -> str:
    """Return a name as a paper would set it: β₀ and beta0 both become a Greek letter with a subscript."""
    plain = unicodedata.normalize("NFKC", name)
    if _greek(plain[0]):
        plain = _greek(plain[0]) + (f"_{plain[1:].removeprefix('_')}" if plain[1:] else "")
    written = latex(symbol(plain)) if re.fullmatch(_SIMPLE_NAME, plain) else upright(plain)
    return "".join(c if c.isascii() else rf"\text{{{_in_ascii(c)}}}" for c in written)
