"""Pointwise expressions, compiled into one loop over nodes."""

import ctypes
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from mpi4py import MPI
from ufl.classes import Expr, IntValue

from calcyte.discretize.compiler import load_kernel
from calcyte.model.parts import Species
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
void kernel(int n, void **a) {{
{declarations}
once(c);
for (long i = 0; i < n; i++) {{
{lines}
}}
}}
"""


@dataclass(frozen=True)
class Points:
    """Where a kernel runs: the points, and where in `state` each species' value at them stands.

    `inputs` has an array of values at the points for each other symbol that varies.
    """

    comm: MPI.Comm
    x: np.ndarray
    state: np.ndarray
    index: Callable[[Species], np.ndarray]
    inputs: Mapping[Symbol, np.ndarray] = field(default_factory=dict)

    def some(self, chosen: np.ndarray) -> "Points":
        inputs = {symbol: values[chosen] for symbol, values in self.inputs.items()}
        return Points(self.comm, self.x[chosen], self.state, lambda species: self.index(species)[chosen], inputs)

    def evaluate(self, expressions: Collection[Expr], t: float) -> list[np.ndarray]:
        """With NumPy, which can call Python functions."""
        species = {one: self.state[self.index(one)] for one in symbols(expressions, Species)}
        return evaluate_all(expressions, {**species, **self.inputs, **at(self.x), T: t})


class Kernel:
    """Each call fills `outputs` with the expressions' values at the points.

    No number and no name is in the C source, so other values compile nothing.
    """

    def __init__(self, expressions: Sequence[Expr], points: Points, outputs: Sequence[np.ndarray]) -> None:
        self._points = points
        self._arrays: list[np.ndarray] = []
        self._declarations: list[str] = []
        self._lines: list[str] = []
        self._uniform: list[str] = []  # the lines whose values are the same at all points
        self._count = 1  # of the places in `c`, the first of which has the time
        self._given: dict[int, Expr] = {}  # the numbers and constants, by their places in `c`
        known: dict[Expr, str] = {T: "c[0]"}
        self._calls: dict[Call, np.ndarray] = {}  # what Python works out before each loop
        for expression, output in zip(expressions, outputs, strict=True):
            value = fold(expression, self._write, known)
            self._lines.append(f"{self._pass(output, 'double')}[i] = {value};")
        self._values = np.zeros(self._count)
        self.read_parameters()
        self._pass(self._values, "double", "c")
        self._pass(points.state, "const double", "u")
        once, declarations, lines = map("\n".join, (self._uniform, self._declarations, self._lines))
        self._function = load_kernel(_SOURCE.format(once=once, declarations=declarations, lines=lines), points.comm)
        self._table = (ctypes.c_void_p * len(self._arrays))(*(array.ctypes.data for array in self._arrays))

    def __call__(self, t: float) -> None:
        self._values[0] = t
        if self._calls:
            for array, values in zip(self._calls.values(), self._points.evaluate(self._calls, t), strict=True):
                array[:] = values
        self._function(len(self._points.x), self._table)

    def read_parameters(self) -> None:
        for place, node in self._given.items():
            self._values[place] = node.value if isinstance(node, Constant) else float(node)

    def _pass(self, array: np.ndarray, c_type: str, name: str | None = None) -> str:
        """Hand an array to the C function, and return its name there."""
        assert array.flags.c_contiguous and array.dtype == (np.int32 if "int" in c_type else np.float64)
        name = name or f"a{len(self._arrays)}"
        self._declarations.append(f"{c_type} *restrict {name} = a[{len(self._arrays)}];")
        self._arrays.append(array)
        return name

    def _write(self, node: Expr, operands: list[str]) -> str:
        if _is_small_integer(node):
            return f"({float(node)})"
        if isinstance(node, Constant) or is_literal(node):
            self._given[self._count] = node
            return self._new_place()
        if isinstance(node, Species):
            code = f"u[{self._pass(self._points.index(node), 'const int')}[i]]"
        elif isinstance(node, Call):
            code = f"{self._pass(self._calls.setdefault(node, np.zeros(len(self._points.x))), 'const double')}[i]"
        elif node in self._points.inputs:
            code = f"{self._pass(self._points.inputs[node], 'const double')}[i]"
        elif not operands:
            code = f"{self._pass(self._points.x, 'const double')}[3 * i + {X.index(node)}]"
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


def _is_small_integer(node: Expr) -> bool:
    return isinstance(node, IntValue) and abs(int(node)) <= 8
