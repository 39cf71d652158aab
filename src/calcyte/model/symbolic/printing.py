"""Expressions as a person would write them."""

from ufl.classes import Expr

from calcyte.model.symbolic.expressions import fold, gradient_of, is_literal, kind
from calcyte.model.symbolic.symbols import Call, Constant, Parameter

_LOGIC, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(6)
_INFIX = {
    "and_condition": ("and", _LOGIC),
    "or_condition": ("or", _LOGIC),
    "lt": ("<", _COMPARISON),
    "le": ("<=", _COMPARISON),
    "gt": (">", _COMPARISON),
    "ge": (">=", _COMPARISON),
    "eq": ("==", _COMPARISON),
    "ne": ("!=", _COMPARISON),
}
_CALLS = {"min_value": "min", "max_value": "max", "conditional": "if", "not_condition": "not"}

type _Text = tuple[str, int]  # with how tightly it binds


def show(expression: Expr, limit: int = 400) -> str:
    """An expression in scalar form, as text. Parts longer than `limit` are shortened."""

    def shortened(node: Expr, operands: list[_Text]) -> _Text:
        words, binding = _write(node, operands)
        if len(words) <= limit:
            return words, binding
        return f"({words[: limit // 2]} …)", _ATOM

    return fold(expression, shortened)[0]


def _held(text: _Text, binding: int) -> str:
    return text[0] if text[1] >= binding else f"({text[0]})"


def _write(node: Expr, operands: list[_Text]) -> _Text:
    name = kind(node)
    if is_literal(node):
        return f"{float(node):.12g}", _ATOM if float(node) >= 0 else _PRODUCT
    if isinstance(node, Constant) and not isinstance(node, Parameter):
        return f"({node})", _ATOM
    if slope := gradient_of(node):
        return f"{slope[0]}.dx({', '.join(map(str, slope[1]))})", _ATOM
    if isinstance(node, Call):
        return f"{node}({', '.join(words for words, _ in operands)})", _ATOM
    if not operands:
        return str(node), _ATOM
    if name == "sum":
        first, second = sorted((_held(text, _SUM) for text in operands), key=lambda w: w.startswith("-"))
        return f"{first} - {second[1:]}" if second.startswith("-") else f"{first} + {second}", _SUM
    if name == "product":
        first, second = (_held(text, _PRODUCT) for text in operands)
        sign = "-" if first.startswith("-") != second.startswith("-") else ""
        factors = [words.removeprefix("-") for words in (first, second) if words != "-1"]
        return sign + "*".join(factors), _PRODUCT
    if name == "division":
        return f"{_held(operands[0], _PRODUCT)}/{_held(operands[1], _POWER)}", _PRODUCT
    if name == "power":
        return f"{_held(operands[0], _ATOM)}^{_held(operands[1], _ATOM)}", _POWER
    if name in _INFIX:
        sign, binding = _INFIX[name]
        return f" {sign} ".join(_held(text, binding + 1) for text in operands), binding
    return f"{_CALLS.get(name, name)}({', '.join(words for words, _ in operands)})", _ATOM
