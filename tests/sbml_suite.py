"""Running a case of the SBML Test Suite."""

import warnings
from pathlib import Path

import numpy as np

import calcyte as cc


def table(path):
    """The columns of a CSV file, by their headings."""
    head, *rows = Path(path).read_text().strip().splitlines()
    columns = np.array([[float(cell) for cell in row.split(",")] for row in rows]).T
    return {name.strip(): column for name, column in zip(head.split(","), columns, strict=True)}


def verdict(folder):
    """Whether it has "passed", is "refused" or is "wrong", and why."""
    name = folder.name
    lines = (line.partition(":") for line in (folder / f"{name}-settings.txt").read_text().splitlines())
    settings = {key.strip(): value.strip() for key, _, value in lines}
    assert float(settings["start"]) == 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cc.CalcyteWarning)
        try:
            imported = cc.sbml.read(max(folder.glob(f"{name}-sbml-l?v?.xml")))
            found = imported.simulate(float(settings["duration"]), int(settings["steps"]))
        except cc.CalcyteError as error:
            return "refused", str(error)
    concentrations = {one.strip() for one in settings["concentration"].split(",")}
    for key, expected in list(table(folder / f"{name}-results.csv").items())[1:]:
        ours = found.get(f"[{key}]", found.get(key)) if key in concentrations else found.get(key)
        if ours is None:
            return "wrong", f"{key} is missing"
        is_near = np.isclose(ours, expected, float(settings["relative"]), float(settings["absolute"]), equal_nan=True)
        if not is_near.all():
            row = np.argmin(is_near)
            return "wrong", f"{key} is {ours[row]:.9g}, not {expected[row]:.9g}, at {found['time'][row]:g}"
    return "passed", ""
