"""Table 1 of Nagaiah and others: one channel, open for 0.7 s of every second, for 5 s. Their best took 5,446 steps."""

import common  # noqa: F401
import numpy as np
from puff import CENTRE, graded_sheet, sheet_model

import calcyte as cc

clusters = [cc.Cluster(CENTRE, schedule={second + t: count for second in range(5) for t, count in ((0, 1), (0.7, 0))})]
simulation = cc.Simulation(sheet_model(clusters), graded_sheet(clusters), cc.Rosenbrock(1e-6))
times = np.linspace(0, 5, 1001)[:-1] + 1e-3  # from 1 ms after each switch
exact = simulation.run(5, times).max("ca")
print("The error is the largest in the highest calcium, against rtol = 1e-6 on the same mesh.")
for method in ("ros2", "ros3p", "rowda3", "ros34pw2", "rodas3", "rodas4"):
    for rtol in (3e-2, 1e-2, 3e-3, 1e-3, 3e-4):
        simulation.stepper = cc.Rosenbrock(rtol, method=method, controller="pi")
        result = simulation.run(5, times)
        if (error := np.abs(result.max("ca") / exact - 1).max()) < 0.01:
            break
    found = result.statistics
    print(
        f"{method:<9} rtol {rtol:<7} {found.steps:5} steps {found.rejections:4} rejected  error {error:.2%}  "
        f"{found.seconds['stepping']:.1f} s",
        flush=True,
    )
