"""A progress bar over simulated time."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI


@contextmanager
def progress_bar(comm: MPI.Comm, start: float, end: float, wanted: bool | None) -> Iterator[Callable[[float], object]]:
    """Yields what to call with the time reached. By default the bar shows only in a terminal."""
    if comm.rank or not (sys.stderr.isatty() if wanted is None else wanted):
        yield lambda t: None
        return
    from tqdm import tqdm

    layout = "{percentage:3.0f}%|{bar}| t = {n:.4g} of {total:.4g} s [{elapsed}]"
    with tqdm(total=end, initial=start, bar_format=layout, miniters=0, mininterval=0.25) as bar:
        yield lambda t: bar.update(min(t - bar.n, end - bar.n))
