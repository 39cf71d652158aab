"""The errors of the published models in docs/validation.md and the README: that of the mesh, and that of the steps.

Each model runs as its example does, and again on the same mesh with far shorter steps. The two runs differ by the error
of the steps. The second differs from the limit by the error of the mesh. The limit is an independent reference where
we have one, and otherwise comes from finer meshes.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from common import cylinder_model, reference

import calcyte as cc
from calcyte.geometry import box, dendrite, disc_cell, radial_cell

SHORT_STEPS = cc.Rosenbrock(1e-5)


def report(name, found, on_mesh, limit, scale=None):
    """Of a trace, the worst errors. They are parts of `scale`, or else of the limit."""
    errors = np.array([found - limit, on_mesh - limit, found - on_mesh]) / (limit if scale is None else scale)
    whole, mesh, steps = (100 * max(np.ravel(error), key=abs) for error in errors)
    values = "" if np.ndim(found) else f"{found:.5g} for {limit:.5g}, "
    cc.echo(f"  {name}: {values}off by {whole:+.3f} %: mesh {mesh:+.3f} %, steps {steps:+.3f} %")


def runs(model, geometry, steppers, times, **options):
    return [cc.Simulation(model, geometry, stepper, **options).run(times[-1], times) for stepper in steppers]


def calcium_wave():
    from calcium_wave import wave_model

    expected, geometry = reference("disc_wave"), disc_cell(2, 1.2, np.pi / 32)
    times = np.union1d(expected["t"], np.arange(160, 190) / 200)  # with the peak
    *results, exact = runs(wave_model(), geometry, [cc.Rosenbrock(1e-3), cc.Rosenbrock(1e-2), SHORT_STEPS], times)
    rows = np.isin(times, expected["t"])
    for label, result in zip(("the example", "the README"), results, strict=True):
        pair = result, exact
        report(f"{label}, peak", *(one.mean("ca").max() for one in pair), 4.85521)
        for ours, theirs in (("ca", expected["mean_u"]), ("ca_er", expected["mean_ue"])):
            report(f"{label}, {ours}", *(one.mean(ours)[rows] for one in pair), theirs, theirs.max())


def least_buffer():
    from calcium_wave import wave_model

    def free(result):
        return 40 - result.max("buffer.bound").max()

    times = np.linspace(0, 1.2, 241)
    study = cc.Simulation(wave_model(), disc_cell(2, 1.2, 0.2)).converge(1.2, times, measure=free)
    cc.echo(f"  {study.value:.4f} ± {study.error:.4f} µM")


def learned_disc_wave():
    from calcium_wave import wave_model

    simulation = cc.Simulation(wave_model(cc.learn.ryr()), disc_cell(2, 1.2, np.pi / 32))
    times = np.linspace(0, 1, 201)
    results = runs(simulation.model, simulation.geometry, [cc.Rosenbrock(), SHORT_STEPS], times)
    coarse = cc.Simulation(simulation.model, disc_cell(2, 1.2, np.pi / 16))
    study = coarse.converge(1, times, measure=lambda result: result.mean("ca").max(), rtol=0.005)
    report("peak", *(result.mean("ca").max() for result in results), study.value)


def minimal_wave():
    from minimal_wave import minimal_model

    times = np.arange(161) / 100
    for degree, h in ((3, np.pi / 24), (1, 0.07)):
        steppers = cc.Rosenbrock(1e-2), cc.Rosenbrock(1e-3)
        results = runs(minimal_model(), disc_cell(2, 1, h), steppers, times, degree=degree)
        for place, across, limit in (("nearest", cc.Result.max, 0.6727), ("farthest", cc.Result.min, 1.4417)):
            opened = (np.maximum.accumulate(across(result, "ryr.open")) for result in results)
            report(f"degree {degree}, {place}", *(np.interp(0.5, trace, times) for trace in opened), limit)


def radial_wave():
    from radial_wave import TIMES, radial_model

    for name, permeability, peak in (("radial_wave", 0.829468, 8.23516), ("radial_wave_no_ryr", 0, 0.76779)):
        model, expected = radial_model(permeability=permeability), reference(name)
        results = runs(model, radial_cell(np.pi, 1.5, 0.02), [cc.Rosenbrock(1e-4), cc.Rosenbrock(1e-7)], TIMES)
        report(f"{name}, peak", *(result.mean("ca_at_er").max() for result in results), peak)
        for ours, theirs in (("ca_at_er", "u_L"), ("ca_at_pm", "u_R"), ("ca", "mean_u"), ("ca_er", "mean_ue")):
            report(ours, *(np.interp(expected["t"], TIMES, result.mean(ours)) for result in results), expected[theirs])


def puff():
    from puff import CENTRE, SIDE, sheet_model

    expected = reference("puff")
    expected = expected[expected["t"] >= 1e-3]
    for count in (1, 20):
        model = sheet_model([cc.Cluster(CENTRE, 20, schedule={0: count})])
        steppers = cc.Rosenbrock(1e-2), cc.Rosenbrock(1e-4)
        results = runs(model, box((SIDE, SIDE), 1.5), steppers, expected["t"], adapt=cc.Adaptive(3e-2))
        report(f"{count} open", *(one.max("ca")[-len(expected) :] for one in results), expected[f"c_centre_N{count}"])


def beside_smart(name, traces, found, short_steps, finer):
    """`found` and `finer` take SMART's steps. At order 2, cells of half the size have a quarter of the error."""
    smart = reference(name)
    smart = smart[smart["t"] <= finer.times[-1]]
    for theirs, ours in zip(smart.dtype.names[1:], traces, strict=True):
        value, on_mesh, on_finer = (np.interp(smart["t"], r.times, r.mean(ours)) for r in (found, short_steps, finer))
        cc.echo(f"  {name}, {ours}: {np.abs(value - smart[theirs]).max() / smart[theirs].max():.5%} from SMART")
        report(ours, value, on_mesh, on_mesh + (on_finer - value) * 4 / 3, smart[theirs].max())


def membrane_binding():
    from membrane_binding import binding_model, ellipse

    for ratio in (1, 16):
        model, times = binding_model(), reference(f"smart_binding_{ratio}")["t"]
        results = runs(model, ellipse(ratio), [cc.Implicit(0.05), SHORT_STEPS], times)
        results += runs(model, ellipse(ratio, h=0.05), [cc.Implicit(0.05)], times)  # `refined` would keep the polygon
        beside_smart(f"smart_binding_{ratio}", ["A_molecules", "X_molecules", "B_molecules"], *results)


def ligand_release():
    from ligand_release import cube, release_model

    times, smarts = np.arange(41) / 100, cc.Implicit(0.01, follow_stimuli=False)
    results = runs(release_model(0.01), cube(), [smarts], times, lumped=False)
    results += runs(release_model(), cube(), [cc.Rosenbrock(3e-3)], times, lumped=False)
    results += runs(release_model(0.01), cube().refined(), [smarts], times, lumped=False)
    beside_smart("smart_release", ["A", "B", "AER", "R1_molecules", "R1o_molecules"], *results)
    cc.echo(f"  A reaches {results[0].max('A').max():.2f} µM, and {results[2].max('A').max():.2f} on the finer mesh")


def cortex_eeg():
    from cortex_eeg import SIDE, cortex_model, ring_down

    model, times = cortex_model(), np.linspace(0, 1, 1001)
    square = box((SIDE, SIDE), SIDE / 12, periodic=True)
    simulations = [cc.Simulation(model, square, stepper) for stepper in (cc.Rosenbrock(), cc.Rosenbrock(1e-4))]
    for k, limit in ((2 * np.pi / SIDE, -3.66438 + 67.3707j), (0, -3.74946 + 67.2420j)):
        model["wave_number"].value = k
        results = [one.run(1, times, start=one.steady_state()) for one in simulations]
        rates = np.array([ring_down(times, result.mean("mode")) for result in results])
        report(f"wave number {k:.2f}, decay", *rates.real, limit.real)
        report(f"wave number {k:.2f}, frequency", *rates.imag, limit.imag)


def cylinder():
    from cylinder import T_END, write_mesh

    def peak(result):
        return result.mean("ca").max()

    times = np.linspace(0, T_END, 85)
    with tempfile.TemporaryDirectory() as folder:
        write_mesh(mesh := Path(folder, "cylinder.msh"))
        results = runs(cylinder_model(), cc.geometry.read(mesh), [cc.Rosenbrock(0.1), cc.Rosenbrock(1e-3)], times)
    truly_round = cc.Simulation(cylinder_model(), dendrite(0.4, 0.15, 10, 0.1, axisymmetric=True))
    report("peak", *map(peak, results), truly_round.converge(T_END, times, measure=peak, rtol=0.005).value)


MODELS = [calcium_wave, least_buffer, learned_disc_wave, minimal_wave, radial_wave, puff, membrane_binding]
MODELS += [ligand_release, cortex_eeg, cylinder]

if __name__ == "__main__":
    by_name = {model.__name__: model for model in MODELS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=by_name, default=by_name, help="the models to measure")
    for name in parser.parse_args().only:
        cc.echo(name)
        by_name[name]()
