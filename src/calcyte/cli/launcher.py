"""Where the `calcyte` command starts.

It is installed beside the package as `_calcyte_launcher`, since the doctor must run where importing calcyte fails.
"""

import runpy
import sys
from importlib.util import find_spec
from pathlib import Path


def launch() -> int:
    if sys.argv[1:] == ["doctor"] and (package := find_spec("calcyte")) and package.origin:
        runpy.run_path(str(Path(package.origin).parent / "cli" / "doctor.py"), run_name="__main__")
    try:
        from calcyte.cli import main
    except (ImportError, OSError, RuntimeError) as error:
        sys.exit(f"calcyte cannot start: {error}\nRun `calcyte doctor`, which says how to mend it.")
    return main()
