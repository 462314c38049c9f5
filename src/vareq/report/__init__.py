"""Results as text, JSON, CSV, plots and HTML."""

from typing import TYPE_CHECKING

from .._lazy import on_first_use

if TYPE_CHECKING:
    from . import _compare as compare_report
    from . import _fit as fit_report
    from . import _orbit as orbit_report
    from . import _paper as paper_report
    from . import _track as track_report
    from ._figures import require_matplotlib
    from ._json import to_json
    from ._terminal import show
else:
    __getattr__ = on_first_use(
        __name__,
        {"_figures": ["require_matplotlib"], "_json": ["to_json"], "_terminal": ["show"]},
        {
            "compare_report": "_compare",
            "fit_report": "_fit",
            "orbit_report": "_orbit",
            "paper_report": "_paper",
            "track_report": "_track",
        },
    )

__all__ = [
    "compare_report",
    "fit_report",
    "orbit_report",
    "paper_report",
    "require_matplotlib",
    "show",
    "to_json",
    "track_report",
]
