"""The frame of the HTML reports: one file, with no script and nothing to fetch."""

from __future__ import annotations

import html
from collections.abc import Iterable
from pathlib import Path

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; margin-bottom: .4rem; }
h2 { font-size: 1.15rem; margin-top: 2.2rem; border-bottom: 1px solid #d8dde5; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .15rem .9rem; text-align: right; }
th:first-child, td:first-child { text-align: left; }
th { border-bottom: 1px solid #8a94a3; }
tbody tr:nth-child(even) { background: #f3f5f8; }
img { max-width: 100%; max-height: 100rem; display: block; margin: .8rem 0; }
pre { background: #f3f5f8; padding: .8rem; white-space: pre-wrap; }
.failed { background: #fdecea; border-left: 4px solid #c62828; padding: .6rem 1rem; }
"""


def section(title: str, *contents: str) -> str:
    """`title` is text, and `contents` are HTML."""
    return f"<h2>{html.escape(title)}</h2>\n" + "\n".join(contents)


def paragraph(text: str, failed: bool = False) -> str:
    return ('<p class="failed">' if failed else "<p>") + html.escape(text) + "</p>"


def write_page(path: Path, title: str, parts: Iterable[str]) -> None:
    heading = html.escape(title)
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{heading}</title><style>{_STYLE}</style>"
    )
    body = "\n".join(parts)
    page = f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body><h1>{heading}</h1>\n{body}\n</body></html>\n'
    path.write_text(page, encoding="utf-8")
