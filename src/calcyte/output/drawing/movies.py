"""Fields as a GIF or an MP4, with no screen."""

import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.animation import FFMpegWriter, PillowWriter
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from calcyte.errors import OutputError
from calcyte.output.drawing.pictures import COLOURS, Cut, draw_field
from calcyte.output.drawing.plots import plain_text
from calcyte.output.storage.files import writing
from calcyte.output.storage.frames import Field


@plain_text
def draw_movie(
    path: Path, field_at: Callable[[float], Field], times: Sequence[float], label: str, cut: Cut, fps: float
) -> None:
    """One frame is in memory at a time."""
    if path.suffix.lower() not in (".gif", ".mp4"):
        raise OutputError(f"{path.name} is not the name of a movie. End it in .gif or .mp4.")
    is_gif = path.suffix.lower() == ".gif"
    settings: Any = {} if is_gif else {"animation.ffmpeg_path": _ffmpeg()}
    ranges = np.array([(values.min(), values.max()) for values in (field_at(t).values for t in times)])
    scale, points = Normalize(ranges.min(), ranges.max()), field_at(times[0]).points
    figure = Figure(figsize=(5.6, 4.8), layout="constrained")
    panel = figure.subplots()
    figure.colorbar(ScalarMappable(scale, COLOURS), ax=panel, label=label)
    with matplotlib.rc_context(settings), writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        writer = (PillowWriter if is_gif else FFMpegWriter)(fps)  # type: ignore[arg-type]
        with writer.saving(figure, path, dpi=100):
            for t in times:
                panel.clear()
                draw_field(panel, field_at(t), scale, np.array([points.min(axis=0), points.max(axis=0)]), cut)
                writer.grab_frame()
                figure.set_layout_engine("none")  # or the panel would jitter


def _ffmpeg() -> str:
    if found := shutil.which("ffmpeg"):
        return found
    try:
        from imageio_ffmpeg import get_ffmpeg_exe
    except ImportError:
        raise OutputError("An MP4 needs ffmpeg: pip install imageio-ffmpeg. A .gif needs nothing more.") from None
    return str(get_ffmpeg_exe())
