"""A pump and a channel of your own, in a few lines each. calcyte takes the derivatives."""

import argparse
from dataclasses import dataclass

import numpy as np

import calcyte as cc
from calcyte import calcium


@dataclass(frozen=True)
class ReversiblePump:
    """Pumps into the ER, and runs backward when the ER is too full."""

    membrane: cc.Membrane
    ca: cc.Species
    ca_er: cc.Species
    v_max: float = 40.0  # µM·µm/s
    k_cytosol: float = 0.2  # µM
    k_er: float = 1000.0  # µM

    def declare(self, model):
        forward, backward = (self.ca / self.k_cytosol) ** 2, (self.ca_er / self.k_er) ** 2
        rate = self.v_max * (forward - backward) / (1 + forward + backward)
        model.flux(self.membrane, source=self.ca, target=self.ca_er, rate=rate, name="pump")


# A channel that two calcium ions open, and that then falls asleep for a while.
SLEEPY = calcium.Markov(
    lambda ca: {("C", "O"): 200 * ca**2, ("O", "C"): 40, ("O", "asleep"): 8, ("asleep", "C"): 1},
    open=["O"],
)


def own_model() -> cc.Model:
    model = cc.Model()
    cytosol = model.compartment("cytosol")
    er = model.compartment("er")
    pm = model.membrane("pm", cytosol)
    erm = model.membrane("erm", cytosol, er)
    ca = model.species("ca", cytosol, diffusion=220, initial=0.05)
    ca_er = model.species("ca_er", er, diffusion=220, initial=250)
    model.add(
        calcium.Buffer(ca),
        ReversiblePump(erm, ca, ca_er),
        calcium.Channel(erm, ca, ca_er, gate=SLEEPY, permeability=0.3),
        calcium.Stimulus(pm, ca, height=20, start=1, end=1.2),
    )
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", help="a folder for the traces and the fields")
    parser.add_argument("--overwrite", action="store_true", help="replace the results in that folder")
    args = parser.parse_args()

    simulation = cc.Simulation(own_model(), cc.geometry.disc_cell(radius=2, er_radius=1.2, h=0.15))
    result = simulation.run(5, np.linspace(0, 5, 501), args.out, overwrite=args.overwrite)
    cc.echo(f"Mean cytosolic calcium peaks at {result.mean('ca').max():.3f} µM.")
    cc.echo(f"The channel let out {result.amount('channel')[-1]:.1f} µM·µm³ for each µm of depth,")
    cc.echo(f"and the pump took back {result.amount('pump')[-1]:.1f}.")


if __name__ == "__main__":
    main()
