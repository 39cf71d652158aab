"""Prints docs/reference.md from the docstrings of the public names. `make reference` saves it."""

import inspect
import sys
import textwrap

import calcyte as cc

# Users get these from calcyte and never build one, so their constructors are left out.
RETURNED = {"Case", "Compartment", "Field", "Geometry", "LineScan", "Membrane", "Moment", "Morphology"}
RETURNED |= {"Observable", "Parameter", "Process", "Result", "Species", "Gate"}


def signature(function):
    """Without annotations, and without defaults whose text differs from one process to the next."""
    words = []
    for one in inspect.signature(function).parameters.values():
        if one.kind is one.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        star = {one.VAR_POSITIONAL: "*", one.VAR_KEYWORD: "**"}.get(one.kind, "")
        shown = "" if one.default is one.empty else "=…" if "<" in repr(one.default) else f"={one.default!r}"
        words += [star + one.name + shown] * (one.name not in ("self", "cls"))
    return f"({', '.join(words)})"


def entry(heading, call, thing):
    summary, _, rest = inspect.cleandoc(thing.__doc__ or "").partition("\n\n")
    lines = ["\n".join(textwrap.wrap(call, 116, subsequent_indent="    ")), *["", rest] * bool(rest)]
    return f"{heading}\n\n{' '.join(summary.split())}\n\n```text\n" + "\n".join(lines) + "\n```\n"


def members(kind):
    ours = [base for base in reversed(kind.__mro__) if base.__module__.startswith("calcyte")]
    found = {name: member for base in ours for name, member in vars(base).items() if not name.startswith("_")}
    return {name: m for name, m in found.items() if (inspect.isfunction(m) or isinstance(m, property)) and m.__doc__}


parts = [
    "# API reference\n\nThis page is made from the docstrings by `make reference`. Whatever it leaves out is private.\n"
]
for prefix, module in (("cc", cc), ("calcium", cc.calcium), ("cc.geometry", cc.geometry), ("cc.learn", cc.learn)):
    parts.append(f"## {module.__name__}\n")
    for name in sorted(module.__all__, key=str.lower):
        thing = getattr(module, name)
        if not (inspect.isclass(thing) or inspect.isfunction(thing)):
            continue
        plain = name in RETURNED or (inspect.isclass(thing) and issubclass(thing, Exception))
        parts.append(entry(f"### {name}", f"{prefix}.{name}{'' if plain else signature(thing)}", thing))
        for own, member in members(thing).items() if inspect.isclass(thing) else ():
            call = f".{own}" + ("" if isinstance(member, property) else signature(member))
            parts.append(entry(f"#### {name}.{own}", call, member))
sys.stdout.buffer.write("\n".join(parts).encode())
