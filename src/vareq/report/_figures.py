"""Matplotlib figures, made without pyplot so that no window or global state is involved."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_STYLE = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_DPI = 130


def require_matplotlib(path: Path | None = None) -> None:
    """Fails before any work is done, if a plot could not be made or saved as `path`."""
    try:
        from matplotlib.backend_bases import FigureCanvasBase
    except ImportError:
        raise ValueError("Plots and reports need Matplotlib: pip install matplotlib.") from None
    if path is not None and path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"Cannot tell a picture format from the name {path}. End it in .png, .svg or .pdf.")


@contextmanager
def panels(rows: int, columns: int, size: tuple[float, float], **options: Any) -> Iterator[tuple[Any, Any]]:
    """A figure and its two-dimensional array of axes."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=size, dpi=_DPI, layout="constrained")
        yield figure, figure.subplots(rows, columns, squeeze=False, **options)


def powers_of_ten(*axes: Any) -> None:
    """Label logarithmic axes in plain text, since mathtext is off to keep users' names as they are."""
    from matplotlib.ticker import NullFormatter

    for axis in axes:
        axis.set_major_formatter(lambda value, _: f"{value:.0e}" if value and not 1e-3 < value < 1e4 else f"{value:g}")
        axis.set_minor_formatter(NullFormatter())


def as_html(figure: Any, description: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    encoded = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{encoded}">'
