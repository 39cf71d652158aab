"""Telling whether a Python function is the one that it was, also in another process.

A fingerprint covers the code, and all values that the code names: defaults, closures, globals and their attributes.
It holds no address, line number or order of a set.
"""

import hashlib
import inspect
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from ufl.core.expr import Expr

from calcyte.model.symbolic.expressions import symbols
from calcyte.model.symbolic.symbols import Call, Constant

_DEEPEST = 12


def fingerprints(expressions: Iterable[Expr]) -> dict[str, str]:
    """Of the Python functions in some expressions, by name. Several may share a name, as lambdas do."""
    found: dict[str, Any] = {}
    for function in dict.fromkeys(call.function for one in expressions for call in symbols(one, Call)):
        if function._is_ours:
            continue
        digest = found.setdefault(function.name, hashlib.sha256())
        for word in _words(function._values, set(), {}, _DEEPEST):
            digest.update(word if isinstance(word, bytes) else repr(word).encode())
    return {name: digest.hexdigest()[:16] for name, digest in found.items()}


def _words(value: Any, names: set[str], path: dict[int, Any], depth: int) -> Iterator[object]:
    """`names` are those in the code that reached this value, and `path` has what was passed on the way."""
    if isinstance(value, Number | str | bytes | range | Path | None):
        yield value.item() if isinstance(value, np.generic) else value
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield from (value.shape, value.tobytes())
    elif isinstance(value, set | frozenset):
        yield sorted(repr(one) for one in value if isinstance(one, Number | str))
    elif isinstance(value, Expr):
        yield [constant.value for constant in symbols(value, Constant)]
    elif depth and id(value) not in path:
        if isinstance(code := getattr(value, "__code__", None) if inspect.isroutine(value) else None, CodeType):
            names = _names(code)
        for part in _contents(value, names):
            yield from _words(part, names, path | {id(value): value}, depth - 1)


def _contents(value: Any, names: set[str]) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):  # of settings, say, only those count that the code asks for
        return [(key, value[key]) for key in sorted(name for name in names if name in value)] or list(value.items())
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, partial):
        return [value.func, value.args, list(value.keywords.items())]
    if isinstance(value, FunctionType):
        held = [value.__defaults__, list((value.__kwdefaults__ or {}).items())]
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # it is empty
                held.append(cell.cell_contents)
        if _is_installed(value.__code__.co_filename):
            return [value.__qualname__, *held]
        return [value.__code__, *held, *(value.__globals__[name] for name in sorted(names & value.__globals__.keys()))]
    if isinstance(value, ModuleType) and _is_installed(getattr(value, "__file__", None)):
        return [value.__name__]
    return _attributes(value, names)


def _attributes(value: Any, names: set[str]) -> list[Any]:
    """Those that the code asks for, or else all. Nothing of the object's own is run."""
    asked = [inspect.getattr_static(value, name, None) for name in sorted(names | {"__call__", "__wrapped__"})]
    asked = [one.fget if isinstance(one, property) else getattr(one, "__func__", one) for one in asked]
    found = [MethodType(one, value) if isinstance(one, FunctionType) else one for one in asked if one is not None]
    if isinstance(value, type | ModuleType | np.ufunc) or inspect.isroutine(value):
        return [getattr(value, "__name__", None), *found]
    if callable(value) or not found or any(isinstance(one, MethodType) for one in found):
        with suppress(TypeError):  # it is written in C
            state: Any = object.__getstate__(value)
            found += [sorted(part.items()) for part in (state if isinstance(state, tuple) else [state]) if part]
    return [type(value).__qualname__, *found]


def _names(code: CodeType) -> set[str]:
    inner = [
        _names(one) if isinstance(one, CodeType) else {one} for one in code.co_consts if isinstance(one, CodeType | str)
    ]
    return set(code.co_names).union(*inner)


def _is_installed(file: str | None) -> bool:
    return file is None or "site-packages" in file or file.startswith(str(Path(sys.base_prefix, "lib")))
