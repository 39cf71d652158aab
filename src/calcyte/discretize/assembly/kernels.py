"""Pointwise expressions, compiled into one loop over nodes."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from mpi4py import MPI
from ufl.classes import Expr, IntValue

from calcyte.discretize.compiler import load_kernel, pointers_to
from calcyte.model.parts import Variable
from calcyte.model.symbolic.expressions import at, evaluate_all, fold, is_literal, kind, symbols
from calcyte.model.symbolic.symbols import Call, Constant, Symbol, T, X

# Whatever is not listed is a function of the same name in math.h.
_C = {
    "sum": "{0} + {1}",
    "product": "{0} * {1}",
    "division": "{0} / {1}",
    "power": "pow({0}, {1})",
    "abs": "fabs({0})",
    "ln": "log({0})",
    "min_value": "{0} > {1} ? {1} : {0}",
    "max_value": "{0} < {1} ? {1} : {0}",
    "conditional": "{0} ? {1} : {2}",
    "lt": "{0} < {1}",
    "le": "{0} <= {1}",
    "gt": "{0} > {1}",
    "ge": "{0} >= {1}",
    "eq": "{0} == {1}",
    "ne": "{0} != {1}",
    "and_condition": "{0} && {1}",
    "or_condition": "{0} || {1}",
    "not_condition": "!{0}",
}

# What runs once is not worth the time that optimising a long train of pulses would take.
_SOURCE = """#include <math.h>
static __attribute__((noinline, optimize("O0"))) void once(double *c) {{
{once}
}}
{wide}void kernel(int n, void **a) {{
{declarations}
once(c);
{independent}for (long i = 0; i < n; i++) {{
{lines}
}}
}}
"""
# The gates of a neuron are mostly exponentials, of which glibc can take four at once on a processor that has AVX2.
# That takes longer to compile, so other loops go without.
_MANY_EXPONENTIALS = 4
_WIDE = """#if defined __x86_64__ && __GLIBC_MINOR__ >= 22 && __GNUC__ >= 8 && !defined __clang__
__attribute__((simd("notinbranch"), const)) double exp(double);
__attribute__((target_clones("avx2", "default"), optimize("tree-vectorize,no-trapping-math,no-math-errno")))
#endif
"""


@dataclass(frozen=True)
class Points:
    """Where a kernel runs: the points, and where in `state` each species' value at them stands.

    `inputs` has an array of values at the points for each other symbol that varies. Points that share their
    `programs` write each loop once.
    """

    comm: MPI.Comm
    x: np.ndarray
    state: np.ndarray
    index: Callable[[Variable], np.ndarray]
    inputs: Mapping[Symbol, np.ndarray] = field(default_factory=dict)
    programs: dict[tuple[Expr, ...], "Program"] = field(default_factory=dict)

    def some(self, chosen: np.ndarray) -> "Points":
        inputs = {symbol: values[chosen] for symbol, values in self.inputs.items()}
        return replace(self, x=self.x[chosen], index=lambda species: self.index(species)[chosen], inputs=inputs)

    def evaluate(self, expressions: Collection[Expr], t: float) -> list[np.ndarray]:
        """With NumPy, which can call Python functions."""
        species = {one: self.state[self.index(one)] for one in symbols(expressions, Variable)}
        return evaluate_all(expressions, {**species, **self.inputs, **at(self.x), T: t})


class Program:
    """The compiled loop for some expressions. No number and no name is in it, so other values compile nothing.

    Its arguments are `numbers`, the state, an output for each expression, and an array for each symbol that it `reads`.
    """

    def __init__(self, expressions: Sequence[Expr], inputs: Collection[Symbol], comm: MPI.Comm) -> None:
        self.reads: list[Expr] = []
        self._inputs = set(inputs)
        self._declarations = ["double *restrict c", "const double *restrict u"]
        self._declarations += [f"double *restrict out{k}" for k in range(len(expressions))]
        self._lines: list[str] = []
        self._uniform: list[str] = []  # the lines whose values are the same at all points
        self._count = 1  # of the places in `c`, the first of which has the time
        self._given: dict[int, Expr] = {}  # the numbers and constants, by their places in `c`
        known: dict[Expr, str] = {T: "c[0]"}
        for k, expression in enumerate(expressions):
            value = fold(expression, self._write, known)
            self._lines.append(f"out{k}[i] = {value};")
        self.numbers = np.zeros(self._count)
        self.read_parameters()
        arguments = [f"{declaration} = a[{k}];" for k, declaration in enumerate(self._declarations)]
        once, declarations, lines = map("\n".join, (self._uniform, arguments, self._lines))
        is_wide = lines.count("exp(") >= _MANY_EXPONENTIALS
        hints = {"wide": _WIDE * is_wide, "independent": "#pragma GCC ivdep\n" * is_wide}
        self.function = load_kernel(_SOURCE.format(once=once, declarations=declarations, lines=lines, **hints), comm)

    def read_parameters(self) -> None:
        for place, node in self._given.items():
            self.numbers[place] = node.value if isinstance(node, Constant) else float(node)

    def _read(self, symbol: Expr, c_type: str) -> str:
        """Ask for a symbol's array, and return its name in the C function."""
        self.reads.append(symbol)
        self._declarations.append(f"const {c_type} *restrict a{len(self.reads)}")
        return f"a{len(self.reads)}"

    def _write(self, node: Expr, operands: list[str]) -> str:
        if _is_small_integer(node):
            return f"({float(node)})"
        if isinstance(node, Constant) or is_literal(node):
            self._given[self._count] = node
            return self._new_place()
        if isinstance(node, Variable):
            code = f"u[{self._read(node, 'int')}[i]]"
        elif isinstance(node, Call) and node.function._in_c:
            code = re.sub(r"\bx\b", operands[0], node.function._in_c[node.by is not None])
        elif isinstance(node, Call) or node in self._inputs:
            code = f"{self._read(node, 'double')}[i]"
        elif not operands:
            code = f"{self._read(node, 'double')}[3 * i + {X.index(node)}]"
        elif kind(node) == "power" and _is_small_integer(exponent := node.ufl_operands[1]):
            code = " * ".join([operands[0]] * abs(int(exponent)))
            code = code if int(exponent) > 0 else f"1.0 / ({code})"
        elif kind(node) in _C:
            code = _C[kind(node)].format(*operands)
        else:
            code = f"{kind(node)}({', '.join(operands)})"
        if node.ufl_operands and not any(operand.startswith("v") for operand in operands):
            self._uniform.append(f"{(place := self._new_place())} = {code};")
            return place
        self._lines.append(f"const double v{len(self._lines)} = {code};")
        return f"v{len(self._lines) - 1}"

    def _new_place(self) -> str:
        self._count += 1
        return f"c[{self._count - 1}]"


class Kernel:
    """Each call fills `outputs` with the expressions' values at the points."""

    def __init__(self, expressions: Sequence[Expr], points: Points, outputs: Sequence[np.ndarray]) -> None:
        if (key := tuple(expressions)) not in points.programs:
            points.programs[key] = Program(key, points.inputs, points.comm)
        self._points, self._program = points, points.programs[key]
        self._calls: dict[Call, np.ndarray] = {}  # what Python works out before each loop
        self._arrays = [self._program.numbers, points.state, *outputs, *map(self._array, self._program.reads)]
        assert len(outputs) == len(key)
        self._table = pointers_to(*self._arrays)

    def __call__(self, t: float) -> None:
        self._program.numbers[0] = t
        if self._calls:
            for array, values in zip(self._calls.values(), self._points.evaluate(self._calls, t), strict=True):
                array[:] = values
        self._program.function(len(self._points.x), self._table)

    def read_parameters(self) -> None:
        self._program.read_parameters()

    def _array(self, symbol: Expr) -> np.ndarray:
        if isinstance(symbol, Variable):
            return self._points.index(symbol).astype(np.int32, casting="no", copy=False)
        if isinstance(symbol, Call) and _is_fixed(symbol):
            return np.array(np.broadcast_to(self._points.evaluate([symbol], 0.0)[0], len(self._points.x)), dtype=float)
        if isinstance(symbol, Call):
            return self._calls.setdefault(symbol, np.zeros(len(self._points.x)))
        return self._points.inputs.get(symbol, self._points.x)


def _is_fixed(call: Call) -> bool:
    """Whether it is a function of position that nothing can change."""
    return all(one.function._is_fixed if isinstance(one, Call) else one in X for one in symbols(call))


def _is_small_integer(node: Expr) -> bool:
    return isinstance(node, IntValue) and abs(int(node)) <= 8
