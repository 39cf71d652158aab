"""The public names, arguments and flags. As a script, it adds the new ones to names.json, and drops none."""

import argparse
import dis
import inspect
import json
import runpy
import sys
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import calcyte
from calcyte.cli import main

LIST = Path(__file__).with_name("names.json")
EXAMPLES = Path(calcyte.__file__).parents[2] / "examples"


def arguments(thing):
    """In order. A default follows `=`, as `...` unless it is plain, and a leading `:` marks a keyword-only one."""
    with suppress(TypeError, ValueError):  # it cannot be called, or is an exception
        return [
            {one.VAR_POSITIONAL: "*", one.VAR_KEYWORD: "**", one.KEYWORD_ONLY: ":"}.get(one.kind, "")
            + one.name
            + f"={plain(one.default)}" * (one.default is not one.empty)
            for one in inspect.signature(thing).parameters.values()
            if one.name != "self" and not one.name.startswith("_")
        ]
    return []


def plain(default):
    return repr(default) if isinstance(default, int | float | str | None) else "..."


def members(cls):
    for base in (base for base in reversed(cls.__mro__) if base.__module__.startswith("calcyte")):
        stores = dis.get_instructions(base.__init__) if inspect.isfunction(vars(base).get("__init__")) else ()
        names = [
            *vars(base),
            *inspect.get_annotations(base),
            *(op.argval for op in stores if op.opname == "STORE_ATTR"),
        ]
        yield from (name for name in names if not name.startswith("_") or name == "__call__")


def flags(name, parser):
    words = [word for action in parser._actions for word in action.option_strings or [action.dest]]
    yield name, [word for word in words if word not in ("-h", "--help", argparse.SUPPRESS)]
    for action in parser._actions:
        for command, inner in action.choices.items() if isinstance(action.choices, dict) else ():
            yield from flags(f"{name} {command}", inner)


def parser_of(command):
    with patch.object(argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit) as parse:
        with suppress(SystemExit):
            command()
        return parse.call_args.args[0]


def present():
    found = dict(flags("$ calcyte", parser_of(main)))
    with patch.object(sys, "path", [str(EXAMPLES), *sys.path]):
        for file in sorted(EXAMPLES.glob("*.py")):
            found.update(flags(f"$ {file.name}", parser_of(lambda: runpy.run_path(str(file), run_name="__main__"))))  # noqa: B023
    packages = [getattr(calcyte, name) for name in calcyte.__all__]
    for package in [calcyte, *filter(inspect.ismodule, packages)]:
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            found[path] = arguments(thing) if name != "units" else []
            for member in members(thing) if inspect.isclass(thing) else ():
                found[f"{path}.{member}"] = (
                    arguments(one) if inspect.isroutine(one := getattr(thing, member, 0)) else []
                )
    return found


def breaks(name, old, new):
    """Why a call that fits the `old` arguments may not fit the `new` ones."""
    if name.startswith("$"):
        yield from (f"{name} has lost {flag}" for flag in old if flag not in new)
        return
    names = [word.partition("=")[0].lstrip(":") for word in old]
    for k, word in enumerate(old):
        positional = word[0] not in ":*"
        candidates = [one.lstrip("" if positional else ":") for one in (new[k : k + 1] if positional else new)]
        if not any(word.lstrip(":") in (one, one.partition("=")[0]) for one in candidates):
            yield f"{name} has lost or changed {word}"
    for word in new:
        if "=" not in word and word[0] != "*" and word.lstrip(":") not in names:
            yield f"{name} now needs {word}"


def listed():
    return {name: words.split(", ") if words else [] for name, words in json.loads(LIST.read_text("utf-8")).items()}


def all_breaks(old, new):
    return [why for name in old for why in (breaks(name, old[name], new[name]) if name in new else [f"{name} is gone"])]


if __name__ == "__main__":
    now = present()
    if broken := all_breaks(listed(), now):
        sys.exit("\n".join(broken))
    LIST.write_text(json.dumps({name: ", ".join(now[name]) for name in sorted(now)}, indent=0) + "\n", "utf-8")
