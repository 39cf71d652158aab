"""`python -m calcyte` is the `calcyte` command."""

import sys

from calcyte.cli import main

if __name__ == "__main__":
    sys.exit(main())
