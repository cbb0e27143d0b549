"""An expression graph as text that the parser reads back."""

from typing import NamedTuple

from dengue_fast._language.functions import fold_as_written
from dengue_kernels.symbolic.graph import TIME, Node

_OR, _AND, _COMPARISON, _SUM, _PRODUCT, _NEGATIVE, _POWER, _ATOM = range(8)
_INFIX = {
    "or": ("or", _OR),
    "and": ("and", _AND),
    "add": ("+", _SUM),
    "sub": ("-", _SUM),
    "mul": ("*", _PRODUCT),
    "div": ("/", _PRODUCT),
}
_RELATIONS = {"lt": ("<", ">"), "le": ("<=", ">="), "eq": ("==", "=="), "ne": ("!=", "!=")}


class _Text(NamedTuple):
    text: str
    level: int  # How tightly it binds.
    power: tuple[str, int] | None = None  # Base and exponent, since the graph holds whole powers as products.

    def within(self, level: int) -> str:
        return self.text if self.level >= level else f"({self.text})"


def printed(node: Node) -> str:
    """Shared parts are written out each time, so give it a graph whose definitions are still names."""
    return fold_as_written(node, _text).text


def _text(node: Node, op: str, args: list[_Text]) -> _Text:
    if op == "symbol":
        return _Text("t" if node is TIME else node.name, _ATOM)
    if op == "number":
        return _Text(repr(node.value).removesuffix(".0"), _NEGATIVE if node.value < 0 else _ATOM)
    if op == "neg":
        return _Text(f"-{args[0].within(_PRODUCT)}", min(max(args[0].level, _PRODUCT), _NEGATIVE))
    if op == "pow":
        return _Text(f"{args[0].within(_ATOM)}^{args[1].within(_ATOM)}", _POWER)
    if op == "mul":
        (base, first), (other, second) = (arg.power or (arg.within(_ATOM), 1) for arg in args)
        if base == other:
            return _Text(f"{base}^{first + second}", _POWER, (base, first + second))
    if op in _INFIX:
        sign, level = _INFIX[op]
        return _Text(f"{args[0].within(level)} {sign} {args[1].within(level + (op in ('sub', 'div')))}", level)
    if op in _RELATIONS:
        left, right = (arg.within(_SUM) for arg in args)
        forward, backward = _RELATIONS[op]
        number_first = left.lstrip("-").replace(".", "").isdigit()
        return _Text(f"{right} {backward} {left}" if number_first else f"{left} {forward} {right}", _COMPARISON)
    return _Text(f"{op}({', '.join(arg.text for arg in args)})", _ATOM)
