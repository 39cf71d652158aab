"""Pointwise expressions, compiled into one loop over nodes."""

import ctypes
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from mpi4py import MPI
from ufl.classes import Expr, IntValue

from calcyte.discretize import compiler
from calcyte.model.expressions import at, evaluate_all, fold, is_literal, kind, symbols
from calcyte.model.parts import Species
from calcyte.model.symbols import Call, Constant, Symbol, T, X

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
        self._scalars: list[Expr] = [T]
        known: dict[Expr, str] = {T: "c[0]"}
        self._calls: dict[Call, np.ndarray] = {}  # what Python works out before each loop
        for expression, output in zip(expressions, outputs, strict=True):
            value = fold(expression, self._write, known)
            self._lines.append(f"{self._pass(output, 'double')}[i] = {value};")
        self._values = np.zeros(len(self._scalars))
        self.read_parameters()
        self._pass(self._values, "const double", "c")
        self._pass(points.state, "const double", "u")
        body = "\n".join([*self._declarations, "for (long i = 0; i < n; i++) {", *self._lines, "}"])
        self._function = compiler.load(f"#include <math.h>\nvoid kernel(int n, void **a) {{\n{body}\n}}\n", points.comm)
        self._table = (ctypes.c_void_p * len(self._arrays))(*(array.ctypes.data for array in self._arrays))

    def __call__(self, t: float) -> None:
        self._values[0] = t
        if self._calls:
            for array, values in zip(self._calls.values(), self._points.evaluate(self._calls, t), strict=True):
                array[:] = values
        self._function(len(self._points.x), self._table)

    def read_parameters(self) -> None:
        self._values[1:] = [node.value if isinstance(node, Constant) else float(node) for node in self._scalars[1:]]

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
            self._scalars.append(node)
            return f"c[{len(self._scalars) - 1}]"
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
        self._lines.append(f"const double v{len(self._lines)} = {code};")
        return f"v{len(self._lines) - 1}"


def _is_small_integer(node: Expr) -> bool:
    return isinstance(node, IntValue) and abs(int(node)) <= 8
