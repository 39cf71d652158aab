"""The alpha rhythm in Liley's mean-field model of the cortex, on a periodic square.

Nothing here is a concentration: lengths are in cm and potentials in mV, as plain numbers. Each equation
of second order in time becomes two of first order. The example finds the equilibrium, disturbs it, and
measures how the disturbance rings down.
"""

import argparse

import numpy as np
import ufl

import calcyte as cc

SIDE = 23.0
TAU = {"E": 0.011787, "I": 0.13825}
F_MAX, MU, SIGMA = {"E": 266.44, "I": 300.65}, {"E": 30.628, "I": 19.383}, {"E": 5.6536, "I": 3.3140}
NU, LAMBDA = 101.78, 0.96545
# From source to target: reversal potential, rate, amplitude, local contacts, outside input, far contacts.
SYNAPSES = {
    "EE": (61.264, 816.04, 0.92695, 3893.0, 83.190, 4013.5),
    "EI": (51.703, 261.29, 1.3012, 3326.8, 6407.5, 1544.3),
    "IE": (-7.127, 219.09, 0.19053, 839.39, 0, None),
    "II": (-12.679, 40.575, 0.94921, 682.41, 0, None),
}


def cortex_model() -> cc.Model:
    model = cc.Model()
    cortex = model.compartment("cytosol")  # a box's one region

    def field(name, **options):
        return model.species(name, cortex, unit="1", **options)

    def grows(species, rate):
        model.reaction([], [species], rate)

    # The model also has a steady state of constant fast firing. So it starts near rest, with its synapses settled.
    v = {"E": field("v_E", initial=2), "I": field("v_I", initial=6.5)}
    firing = {k: F_MAX[k] / (1 + ufl.exp(-(2**0.5) * (v[k] - MU[k]) / SIGMA[k])) for k in "EI"}
    for kind in "EI":
        grows(v[kind], -v[kind] / TAU[kind])
    for pair, (reversal, gamma, upsilon, local, outside, far) in SYNAPSES.items():
        source, target = pair
        drive = local * firing[source] + outside
        if far:
            # (∂t + νΛ)² w = (3/2) ν² Δw + ..., with z = (∂t + νΛ) w: z is moved by the gradient of w.
            w = field(f"w_{pair}", initial=far * firing["E"])
            z = field(f"z_{pair}", initial=NU * LAMBDA * w, cross_diffusion={w: 1.5 * NU**2})
            grows(w, z - NU * LAMBDA * w)
            grows(z, (NU * LAMBDA) ** 2 * far * firing["E"] - NU * LAMBDA * z)
            drive += w
        i = field(f"i_{pair}", initial=np.e * upsilon * drive / gamma)
        j = field(f"j_{pair}", initial=gamma * i)
        grows(i, j - gamma * i)
        grows(j, np.e * upsilon * gamma * drive - gamma * j)
        grows(v[target], (reversal - v[target]) / abs(reversal) * i / TAU[target])

    shape = ufl.cos(model.parameter("wave_number", 0) * model.x[0])
    grows(v["E"], cc.bump(model.t, 0, 0.01, height=10) * shape)
    model.observable("mode", v["E"] * shape)
    return model


def ring_down(times, trace):
    """λ of the slowest oscillation in a sum of terms exp(λt), by the matrix pencil method."""
    changes = np.diff(trace[times > 0.1])
    basis = np.linalg.svd(np.lib.stride_tricks.sliding_window_view(changes, 200), full_matrices=False)[0][:, :4]
    rates = np.log(np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:])[0]).astype(complex)) / times[1]
    return max(rates[rates.imag > 10], key=lambda rate: rate.real)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", help="a folder for the traces and fields of the wavy disturbance")
    parser.add_argument("--overwrite", action="store_true", help="replace the results in that folder")
    parser.add_argument("--cells", type=int, default=12, help="along each side")
    args = parser.parse_args()

    model = cortex_model()
    square = cc.geometry.box((SIDE, SIDE), SIDE / args.cells, periodic=True)
    simulation = cc.Simulation(model, square)
    rest = simulation.steady_state()
    names = [one.name for one in model.parts(cc.Species) if one.name[0] in "viw"]
    cc.echo("Equilibrium:", ", ".join(f"{name} = {rest.mean(name)[0]:.6g}" for name in sorted(names)))
    for k, out in ((0, None), (2 * np.pi / SIDE, args.out)):
        model["wave_number"].value = k
        result = simulation.run(1, np.linspace(0, 1, 1001), out, start=rest, overwrite=args.overwrite)
        found = ring_down(result.times, result.mean("mode"))
        cc.echo(f"Wave number {k:.4f}: λ = {found.real:.5f} ± {found.imag:.4f}i, or {found.imag / 2 / np.pi:.2f} Hz")


if __name__ == "__main__":
    main()
