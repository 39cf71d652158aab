"""From `python` to the first step of the disc wave, with cold and warm caches; and the cost of many species."""

import sys
import tempfile
from time import perf_counter

import numpy as np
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


def network(count):
    """Random reversible bindings A + B ⇌ C, ten for every three species."""
    import calcyte as cc

    random, model = np.random.default_rng(count), cc.Model()
    cytosol = model.compartment("cytosol")
    species = [model.species(f"s{k}", cytosol, 1 + k, 1 + 0.3 * model.x[k % 2]) for k in range(count)]
    for _ in range(count * 10 // 3):
        a, b, c = (species[k] for k in random.choice(count, 3, replace=False))
        model.reaction([a, b], [c], cc.mass_action(10 ** random.uniform(0, 2), [a, b], 10 ** random.uniform(0, 2), [c]))
    start = perf_counter()
    found = cc.Simulation(model, cc.geometry.box((1, 1), 1 / 50), cc.Rosenbrock(1e-2)).run(0.1, [0.1]).statistics
    print(found)
    step = found.seconds["stepping"] / found.factorisations
    print(f"set_up={perf_counter() - start - found.seconds['stepping']} step={step}")


def main():
    if len(sys.argv) > 1:
        return network(int(sys.argv[1]))
    with tempfile.TemporaryDirectory() as cache:
        env = {"XDG_CACHE_HOME": cache, "CALCYTE_CACHE": cache}
        for state in ("cold", "warm"):
            run = measure(sys.executable, "-c", FIRST_STEP, env=env)
            parts = f"imports {run.figure('imports'):.2f} s, set-up and the step {run.figure('set_up'):.2f} s"
            print(f"A process of one step, {state}: {run.seconds:.2f} s ({parts})")
        for count in (15, 30, 60):
            found = measure(sys.executable, __file__, count, env=env)
            step = 1000 * found.figure("step")
            print(
                f"{count} species, {count * 10 // 3} reactions: set-up with compiling {found.figure('set_up'):.1f} s, "
                f"{step:.0f} ms a step, {step / count:.1f} ms a species"
            )


if __name__ == "__main__":
    main()
