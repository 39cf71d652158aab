"""From `python` to the first step of the disc wave, with cold and warm caches."""

import sys
import tempfile

from common import HERE, measure

FIRST_STEP = f"""
from time import perf_counter; start = perf_counter()
import sys; sys.path.insert(0, {str(HERE.parent / "examples")!r})
import calcyte as cc
from calcium_wave import wave_model
imported = perf_counter()
cc.Simulation(wave_model(), cc.geometry.disc_cell(2, 1.2, 0.1)).run(80, until=lambda now: now.t > 0)
print(f"imports={{imported - start}} set_up={{perf_counter() - imported}}")
"""


def main():
    with tempfile.TemporaryDirectory() as cache:
        env = {"XDG_CACHE_HOME": cache, "CALCYTE_CACHE": cache}
        for state in ("cold", "warm"):
            run = measure(sys.executable, "-c", FIRST_STEP, env=env)
            parts = f"imports {run.figure('imports'):.2f} s, set-up and the step {run.figure('set_up'):.2f} s"
            print(f"A process of one step, {state}: {run.seconds:.2f} s ({parts})")


if __name__ == "__main__":
    main()
