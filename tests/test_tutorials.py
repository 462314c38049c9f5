"""The tutorials, run from their own pages in a copy of examples/.

A `console` block holds commands after `$ `, each followed by lines of its output. A `python` block is run, and a
`text` block after it holds lines of what it prints. `toml` and `none` blocks quote files of examples/.
"""

import contextlib
import io
import re
import runpy
import shlex
import shutil
from decimal import Decimal

import pytest
from helpers import ROOT, command

PAGES = sorted((ROOT / "docs").glob("tutorial-*.md"))
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FRACTION = re.compile(r"([-+]?\d+\.\d+(?:e[-+]?\d+)?)")
OUTPUT_FILE = re.compile(r'(?:--(?:plot|report|oem|opm|residuals) |savefig\(")([\w.-]+)')
# The errors of the paper's fits are rounding noise up to this size, and depend on the platform.
ROUNDING = Decimal("1e-13")
MARKS = {".png": b"\x89PNG", ".html": b"<img"}


def agrees(shown, printed):
    """The same words, and the same numbers but for one unit in the last digit that the page shows."""
    ours, theirs = (FRACTION.split(" ".join(line.split())) for line in (shown, printed))
    if ours[::2] != theirs[::2]:
        return False
    pairs = zip(map(Decimal, ours[1::2]), map(Decimal, theirs[1::2]), strict=True)
    return all(abs(one - other) <= max(Decimal(10) ** one.as_tuple().exponent, ROUNDING) for one, other in pairs)


def assert_shows(shown, printed):
    """Each line that the page shows is printed, in that order. `...` stands for lines that it leaves out."""
    remaining = iter(printed.splitlines())
    for line in shown.splitlines():
        if line.strip() not in ("", "..."):
            assert any(agrees(line, other) for other in remaining), f"{line!r} is not in:\n{printed}"


def printed_by(function, *arguments, **options):
    with contextlib.redirect_stdout(io.StringIO()) as stream:
        function(*arguments, **options)
    return stream.getvalue()


def run_commands(block):
    for entry in re.split(r"^\$ ", block.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
        line, _, shown = entry.partition("\n")
        program, *words = shlex.split(line)
        if program == "python":
            (script,) = words
            assert_shows(shown, printed_by(runpy.run_path, script, run_name="__main__"))
        else:
            assert program == "vareq"
            done = command(*words)
            assert done.exit_code == 0, done.output
            assert "Warning" not in done.output
            assert_shows(shown, done.output)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_tutorial(page, tmp_path, monkeypatch):
    examples = shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("fortran-*"))
    quotable = [file.read_text(encoding="utf-8") for file in examples.glob("*/*") if file.is_file()]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    text = page.read_text(encoding="utf-8")
    names, printed = {}, ""
    for language, block in BLOCK.findall(text):
        if language == "console":
            run_commands(block)
        elif language == "python":
            printed = printed_by(exec, compile(block, page.name, "exec"), names)
        elif language == "text":
            assert_shows(block, printed)
        else:
            assert language in ("toml", "none")
            assert any(block in content for content in quotable), f"No example holds:\n{block}"

    written = [tmp_path / name for name in OUTPUT_FILE.findall(text)]
    assert any(file.suffix == ".png" for file in written)
    for file in written:
        assert MARKS.get(file.suffix, b"\n") in file.read_bytes(), file.name


@pytest.mark.parametrize("printed", ["k 1.25 ± 0.02", "k -1.23 ± 0.02", "c 1.23 ± 0.02", "k 1.23", ""])
def test_a_page_that_is_out_of_date_fails(printed):
    assert_shows("k 1.23 ± 0.02", "title\nk  1.234 ± 0.02")
    with pytest.raises(AssertionError):
        assert_shows("k 1.23 ± 0.02", printed)
