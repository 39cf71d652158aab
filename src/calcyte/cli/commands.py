"""The sub-commands. Each has a function that declares its options and one that runs it."""

import argparse
import io
import json
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mpi4py import MPI

from calcyte.cli import doctor, examples, models
from calcyte.errors import CalcyteError
from calcyte.geometry import inspection
from calcyte.geometry.files.reading import read_record
from calcyte.geometry.partition.scatter import distribute
from calcyte.imagefiles.reading import is_image
from calcyte.parallel import echo, on_root

WORLD = MPI.COMM_WORLD


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one sub-command on all ranks, and return the exit status."""
    options = _parse(arguments)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"calcyte: warning: {message}", file=sys.stderr)
        try:
            options.run(options)
        except CalcyteError as error:
            if WORLD.rank == 0:
                print(f"calcyte: error: {error}", file=sys.stderr, flush=True)
            WORLD.Barrier()  # mpirun ends all ranks when the first one fails
            return 1
    return 0


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="calcyte", description="Reaction-diffusion in cells and on their membranes.")
    parser.add_argument("--version", action="version", version=f"calcyte {version('calcyte')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    _declare_example(commands)
    _declare_run(commands)
    _declare_inspect(commands)
    _declare_doctor(commands)
    with ExitStack() as quiet:
        if WORLD.rank > 0:  # help and usage once, not once a rank
            quiet.enter_context(redirect_stdout(io.StringIO()))
            quiet.enter_context(redirect_stderr(io.StringIO()))
        return parser.parse_args(arguments)


def _declare_example(commands: Any) -> None:
    summary = "run one of the bundled examples, list them, or copy one out"
    parser = commands.add_parser("example", help=summary, description=summary)
    parser.add_argument("--list", action="store_true", help="list the examples; so does leaving the name out")
    parser.add_argument("--copy", type=Path, metavar="DIR", help="copy it there, with the files that it needs")
    parser.add_argument("name", nargs="?", metavar="NAME")
    parser.add_argument("options", nargs=argparse.REMAINDER, help="the example's own; try --help after the name")
    parser.set_defaults(run=_example)


def _example(options: argparse.Namespace) -> None:
    if options.name is None or options.list:
        echo("\n".join(f"{name:<18}{summary}" for name, summary in examples.summaries().items()))
        return
    after = argparse.ArgumentParser(prog=f"calcyte example {options.name}", add_help=False, allow_abbrev=False)
    after.add_argument("--copy", type=Path, nargs="?", const=Path(), default=options.copy)
    if folder := after.parse_known_args(options.options)[0].copy:
        echo("Copied", *on_root(WORLD, lambda: examples.copy(options.name, folder)) or ())
    else:
        examples.run(options.name, options.options)


def _declare_run(commands: Any) -> None:
    summary = "run an SBML model, and save its traces and a picture"
    parser = commands.add_parser("run", help=summary, description=summary)
    parser.add_argument("model", metavar="MODEL.xml", type=Path)
    parser.add_argument("--t-end", required=True, metavar="T", help='in the file\'s unit of time, or as in "5 min"')
    parser.add_argument("--out", required=True, metavar="DIR", type=Path, help="the folder for the results")
    parser.add_argument("--steps", type=int, default=500, help="the spans between recorded times; by default 500")
    parser.add_argument("--rtol", type=float, help="the tolerance of the steps; by default 1e-6, and in space 1e-4")
    parser.add_argument("--h", type=float, help="the size of the mesh's cells in µm, if the file has a geometry")
    parser.add_argument("--overwrite", action="store_true", help="replace the results in that folder")
    parser.set_defaults(run=models.run)


def _declare_doctor(commands: Any) -> None:
    summary = "check DOLFINx, MPI, the compiler and Gmsh's libraries, and say how to mend each"
    commands.add_parser("doctor", help=summary, description=summary).set_defaults(run=_doctor)


def _doctor(options: argparse.Namespace) -> None:
    if not WORLD.bcast(on_root(WORLD, doctor.examine)):
        raise CalcyteError("Some checks failed.")


def _declare_inspect(commands: Any) -> None:
    summary = "describe a mesh, an image or an SBML model: its regions, its sizes in its own unit, and more"
    parser = commands.add_parser("inspect", help=summary, description=summary)
    parser.add_argument(
        "file", metavar="FILE", help="a volume mesh, in any format that geometry.read takes, an image, or SBML"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--picture", type=Path, metavar="PNG", help="also draw the regions")
    parser.add_argument("--tag-array", action="append", metavar="NAME", help="the array that holds the tags")
    parser.add_argument("--tag-file", action="append", metavar="FILE", help="a file of tags for this mesh")
    parser.add_argument(
        "--region", action="append", type=_assignment, metavar="NAME=TAG", help="name a region; repeat to join several"
    )
    parser.set_defaults(run=_inspect)


def _assignment(text: str) -> tuple[str, str]:
    name, _, tag = text.partition("=")
    return name, tag or name


def _inspect(options: argparse.Namespace) -> None:
    regions: dict[str, list[str]] = {}
    for name, tag in options.region or []:
        regions.setdefault(name, []).append(tag)
    if models.is_sbml(Path(options.file)):
        return models.inspect(options)
    if is_image(options.file):
        from calcyte.geometry.images.inspection import report

        return echo(on_root(WORLD, lambda: report(options.file, regions, options.json, options.picture)))
    # Read as µm, the numbers stay the file's own.
    record: Any = on_root(WORLD, lambda: read_record(options.file, regions, "um", options.tag_array, options.tag_file))
    facts = inspection.measure(distribute(lambda: record, WORLD))
    facts |= WORLD.bcast(on_root(WORLD, lambda: inspection.mesh_statistics(record)))
    if options.picture:
        from calcyte.geometry.files import picture

        on_root(WORLD, lambda: picture.draw(record, options.picture))
    echo(json.dumps(facts, indent=2) if options.json else inspection.describe(facts))
