"""Reading saved fields."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from calcyte.errors import OutputError

if TYPE_CHECKING:
    import pyvista

_VTK_CELLS = (1, 3, 5, 10)  # vertex, line, triangle, tetrahedron


@dataclass(frozen=True, eq=False)
class Field:
    """One species or observable at one time: `values` at `points`, linear within `cells`."""

    name: str
    t: float
    points: np.ndarray
    cells: np.ndarray
    values: np.ndarray

    def to_pyvista(self) -> "pyvista.UnstructuredGrid":
        import pyvista

        grid = pyvista.UnstructuredGrid({_VTK_CELLS[self.cells.shape[1] - 1]: self.cells}, self.points)
        grid.point_data[self.name] = self.values
        return grid


class Frames:
    """The fields in a result folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            self._index = json.loads((folder / "index.json").read_text(encoding="utf-8"))
            self.times = np.array([frame["t"] for frame in self._index["frames"]], dtype=float)
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise OutputError(f"The saved fields in {folder} cannot be read: {error}.") from error

    def field(self, name: str, t: float) -> Field:
        k, domain = self._domain(name)
        if not len(self.times):
            raise OutputError("This run saved no fields. Give `fields` some times, or leave it out.")
        number = int(np.abs(self.times - t).argmin())
        if not np.isclose(self.times[number], t, rtol=1e-9, atol=1e-12 * self.times[-1]):
            raise OutputError(
                f"No field was saved at t = {t:g} s. The nearest is at {self.times[number]:.10g} s; "
                "`field_times` lists them all."
            )
        mesh = f"mesh{int(self._index['frames'][number]['mesh'])}-{k}"
        values = self._load(f"frame{number}-{k}")[domain["fields"].index(name)]
        points, cells = self._load(f"{mesh}-points"), self._load(f"{mesh}-cells")
        return Field(name, float(self.times[number]), np.array(points), np.array(cells), np.array(values))

    def _domain(self, name: str) -> tuple[int, dict[str, Any]]:
        for k, domain in enumerate(self._index["domains"]):
            if name in domain["fields"]:
                return k, domain
        names = ", ".join(repr(field) for domain in self._index["domains"] for field in domain["fields"])
        raise OutputError(f"There is no field {name!r}. The fields are {names}.")

    def _load(self, stem: str) -> np.ndarray:
        path = self._folder / "data" / f"{stem}.npy"
        try:
            return np.load(path, mmap_mode="r", allow_pickle=False)
        except (OSError, ValueError, EOFError) as error:
            raise OutputError(f"{path} is missing or damaged: {error}.") from error
