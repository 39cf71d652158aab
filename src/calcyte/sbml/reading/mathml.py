"""MathML as plain trees, and those as UFL, node by node."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.classes import Condition, Expr, Zero

from calcyte.errors import ModelError
from calcyte.model.functions import Function
from calcyte.model.symbolic.expressions import NUMPY, is_literal, unfolded
from calcyte.model.symbolic.symbols import Constant
from calcyte.sbml.library import libsbml

_MOST_NODES = 200_000  # of one formula, with its functions written out
TIME = "the time"  # which no id can be
_NUMBERS = {"e": math.e, "pi": math.pi, "true": 1, "false": 0, "avogadro": 6.02214179e23}  # as SBML level 3 has it


class Formula(NamedTuple):
    """An operation as MathML calls it; or a "number", a "name" or a "call", with its `value`."""

    operation: str
    operands: tuple["Formula", ...] = ()
    value: Any = None

    def nodes(self) -> Iterator["Formula"]:
        pending = [self]
        while pending:
            yield (node := pending.pop())
            pending += node.operands

    @property
    def names(self) -> set[str]:
        """The ids in it, and `TIME` if it has the time or a rate of change."""
        found = {node.value for node in self.nodes() if node.operation == "name"}
        return found | {TIME for node in self.nodes() if node.operation in ("time", "rateOf")}


@cache
def _operations() -> dict[int, str]:
    library = libsbml()
    found = {getattr(library, name): name.rpartition("_")[2].lower() for name in dir(library) if name[:4] == "AST_"}
    return found | {library.AST_FUNCTION: "call", library.AST_FUNCTION_RATE_OF: "rateOf"}


def formula(node: Any) -> Formula:
    """From a tree of libSBML's, which has a long sum as a deep chain of pairs."""
    if node.isNumber():
        exact = f"{node.getMantissa()!r}e{node.getExponent()}"  # its own product of the two is not rounded correctly
        is_split = node.getType() == libsbml().AST_REAL_E and exact.count("e") == 1
        return Formula("number", value=float(exact) if is_split else node.getValue())
    operation, operands, pending = _operations().get(node.getType(), "unknown"), [], _children(node)[::-1]
    while pending:
        child = pending.pop()
        if operation in ("plus", "times") and child.getType() == node.getType():
            pending += _children(child)[::-1]
        else:
            operands.append(formula(child))
    if operation == "minus" and len(operands) == 2:
        first = operands[0].operands if operands[0].operation == "plus" else operands[:1]
        return Formula("plus", (*first, Formula("minus", (operands[1],))))
    if operation in _NUMBERS:
        return Formula("number", value=_NUMBERS[operation])
    return Formula(operation, tuple(operands), node.getName())


def _children(node: Any) -> list[Any]:
    return [node.getChild(k) for k in range(node.getNumChildren())]


def literal(value: float) -> Expr:
    if not math.isfinite(value):
        return Constant(str(value), float(value), None)
    return ufl.as_ufl(int(value) if value == int(value) and abs(value) < 1e6 else float(value))


def as_number(value: Expr) -> Expr:
    return ufl.conditional(value, 1, 0) if isinstance(value, Condition) else value


def as_truth(value: Expr) -> Expr:
    """A condition, or 0 or 1 if it is known."""
    return value if isinstance(value, Condition) else _worked_out("ne", ufl.ne)(value, Zero())


def expression(
    formula: Formula,
    what: str,
    functions: Mapping[str, Formula],
    read: Callable[[str], Expr],
    own: Mapping[str, Expr] = {},
    rate_of: Callable[[Formula, Mapping[str, Expr]], Expr] | None = None,
) -> Expr:
    """A number or a condition. `read` gives the value of `TIME`, and of each id that is not among its `own`."""
    count = 0

    def convert(node: Formula, bound: Mapping[str, Expr]) -> Expr:
        nonlocal count
        if (count := count + 1) > _MOST_NODES:
            raise ModelError(f"{what} has over {_MOST_NODES:,} parts once its functions are written out. Simplify it.")
        match node.operation:
            case "number":
                return literal(node.value)
            case "name":
                return bound[node.value] if node.value in bound else read(node.value)
            case "time":
                return read(TIME)
            case "delay":
                raise unsupported(f"{what} has a delay", "A chain of first-order steps can stand in for one.")
            case "rateOf" if rate_of and len(node.operands) == 1:
                return rate_of(node.operands[0], bound)
        operands = [convert(operand, bound) for operand in node.operands]
        if node.operation != "call":
            return applied(node.operation, operands, what)
        if node.value not in functions or len(functions[node.value].operands) != len(operands) + 1:
            raise ModelError(
                f"{what} calls {node.value!r} with {len(operands)} arguments, but the file has no such function."
            )
        *arguments, body = functions[node.value].operands
        return convert(body, {argument.value: operand for argument, operand in zip(arguments, operands, strict=True)})

    return convert(formula, own)


def unsupported(what: str, mend: str) -> ModelError:
    return ModelError(f"{what}, which calcyte does not support. {mend}")


def applied(operation: str, operands: Sequence[Expr], what: str) -> Expr:
    if operation not in _LOGIC | _ARITHMETIC:
        raise unsupported(f"{what} uses the MathML {operation!r}", "Write it with other functions.")
    try:
        return (
            _LOGIC[operation](*operands) if operation in _LOGIC else _ARITHMETIC[operation](*map(as_number, operands))
        )
    except TypeError:
        raise ModelError(f"{what} gives {operation!r} {len(operands)} arguments. Correct the formula.") from None


def _worked_out(name: str, build: Callable[..., Expr]) -> Callable[..., Expr]:
    """UFL would work plain numbers out too, but would stop at such things as 1/0 in a branch that is never taken."""

    def operation(*operands: Expr) -> Expr:
        if len(operands) != getattr(NUMPY[name], "nin", 2):
            raise TypeError
        if all(map(is_literal, operands)):
            with np.errstate(all="ignore"):
                return literal(float(NUMPY[name](*map(np.float64, map(float, operands)))))
        return build(*operands)

    return operation


def _nonzero(value: Expr) -> Expr:
    return unfolded(value) if isinstance(value, Zero) else value


multiply = _worked_out("product", operator.mul)
divide = _worked_out("division", lambda a, b: a / _nonzero(b))
_power = _worked_out("power", lambda a, b: _nonzero(a) ** b)
_abs = _worked_out("abs", abs)
_exp, _ln, _sqrt, _sin, _cos, _tan, _sinh, _cosh, _tanh, _asin, _acos, _atan, _least, _most = (
    _worked_out(name, getattr(ufl, name))
    for name in "exp ln sqrt sin cos tan sinh cosh tanh asin acos atan min_value max_value".split()  # noqa: SIM905
)
_inverse = partial(divide, ufl.as_ufl(1))


def summed(*terms: Expr) -> Expr:
    """Its numbers are added up first, so that `1 + x - 1` keeps the digits of a small x."""

    def in_pairs(terms: list[Expr]) -> Expr:  # UFL cannot follow a long chain
        half = len(terms) // 2
        return in_pairs(terms[:half]) + in_pairs(terms[half:]) if half else terms[0]

    numbers = literal(sum(float(term) for term in terms if is_literal(term)))
    return in_pairs([*(term for term in terms if not is_literal(term)), numbers])


def _compared(name: str, *values: Expr) -> Expr:
    pairs = pairwise(map(as_number, values))
    return _all(*(_worked_out(name, getattr(ufl, name))(a, b) for a, b in pairs))


def _all(*values: Expr) -> Expr:
    truths = [as_truth(value) for value in values]
    unknown = [one for one in truths if not is_literal(one)]
    return Zero() if any(isinstance(one, Zero) for one in truths) else reduce(ufl.And, unknown or [literal(1)])


def _any(*values: Expr) -> Expr:
    truths = [one for one in map(as_truth, values) if not isinstance(one, Zero)]
    return literal(1) if any(map(is_literal, truths)) else reduce(ufl.Or, truths or [Zero()])


def negated(value: Expr) -> Expr:
    return literal(not float(truth)) if is_literal(truth := as_truth(value)) else ufl.Not(truth)


def _piecewise(*parts: Expr) -> Expr:
    found = as_number(parts[-1]) if len(parts) % 2 else literal(math.nan)
    for value, condition in list(zip(map(as_number, parts[::2]), map(as_truth, parts[1::2]), strict=False))[::-1]:
        found = (
            (value if float(condition) else found)
            if is_literal(condition)
            else ufl.conditional(condition, value, found)
        )
    return found


class Stairs(Function):
    """A function that never falls, and is level between its jumps."""

    _is_fixed = _is_ours = True

    def __init__(self, values: Callable[..., Any], name: str) -> None:
        super().__init__(values, slopes=np.zeros_like, name=name)

    def __call__(self, *arguments: Any) -> Any:
        (x,) = arguments
        return literal(float(self.values([float(x)])[0])) if is_literal(x) else super().__call__(x)

    def bounds(self, box: Sequence[tuple[Any, Any]]) -> tuple[np.ndarray, np.ndarray]:
        return self.values([box[0][0]]), self.values([box[0][1]])


def _factorial(n: np.ndarray) -> np.ndarray:
    from scipy.special import gamma

    return np.where(n < 0, 1, gamma(np.floor(n) + 1))


_floor, _ceiling = Stairs(np.floor, "floor"), Stairs(np.ceil, "ceiling")


def _quotient(a: Expr, b: Expr) -> Expr:
    ratio = divide(a, b)
    return _piecewise(_ceiling(ratio), _compared("lt", ratio, Zero()), _floor(ratio))


def _arsinh(x: Expr) -> Expr:
    size = _ln(_abs(x) + _sqrt(x * x + 1))
    return _piecewise(-size, _compared("lt", x, Zero()), size)


def _arcosh(x: Expr) -> Expr:
    return _ln(x + _sqrt(x * x - 1))


def _artanh(x: Expr) -> Expr:
    return _ln(divide(1 + x, 1 - x)) / 2


_LOGIC: dict[str, Callable[..., Expr]] = {
    **{name: partial(_compared, name[:2]) for name in ("eq", "neq", "lt", "leq", "gt", "geq")},
    "and": _all,
    "or": _any,
    "not": negated,
    "xor": lambda *values: reduce(lambda a, b: _any(_all(a, negated(b)), _all(negated(a), b)), values, Zero()),
    "implies": lambda a, b: _any(negated(a), b),
    "piecewise": _piecewise,
}
_ARITHMETIC: dict[str, Callable[..., Expr]] = {
    "plus": summed,
    "times": lambda *factors: reduce(multiply, factors, literal(1)),
    "minus": lambda a: -a,
    "divide": divide,
    "power": _power,
    "root": lambda n, x: _sqrt(x) if is_literal(n) and float(n) == 2 else _power(x, _inverse(n)),
    "log": lambda base, x: divide(_ln(x), _ln(base)),
    "min": lambda *values: reduce(_least, values),
    "max": lambda *values: reduce(_most, values),
    "quotient": _quotient,
    "rem": lambda a, b: a - b * _quotient(a, b),
    **{"abs": _abs, "exp": _exp, "ln": _ln, "floor": _floor, "ceiling": _ceiling},
    "factorial": Stairs(_factorial, "factorial"),
    **{"sin": _sin, "cos": _cos, "tan": _tan, "sinh": _sinh, "cosh": _cosh, "tanh": _tanh},
    **{"arcsin": _asin, "arccos": _acos, "arctan": _atan, "arcsinh": _arsinh, "arccosh": _arcosh, "arctanh": _artanh},
}
for _name, _of in {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}.items():
    _ARITHMETIC[_name] = partial(lambda of, x: _inverse(of(x)), _ARITHMETIC[_of])
    _ARITHMETIC[f"arc{_name}"] = partial(lambda of, x: of(_inverse(x)), _ARITHMETIC[f"arc{_of}"])
