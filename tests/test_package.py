"""The package as a whole: its surface, its layers, and the examples in its documentation."""

import ast
import doctest
import inspect
import re
from pathlib import Path

import pytest
from helpers import ROOT, python

import vareq
import vareq.orbit

PUBLIC = [getattr(module, name) for module in (vareq, vareq.orbit) for name in module.__all__] + [
    vareq.Model.from_equations
]
WITH_EXAMPLES = [thing for thing in PUBLIC if ">>>" in (thing.__doc__ or "")]
LAYERS = ["integrate", "tables", "dynamics", "models", "estimate", "problem", "paper", "orbit", "report", "cli"]


def test_import_is_light():
    loaded = python("import sys, vareq; vareq.solve_ivp, vareq.fit, vareq.load; print(*sys.modules)").stdout.split()
    assert "vareq._core" in loaded
    assert not {"scipy", "sympy", "mpmath", "rich", "click", "matplotlib", "erfa", "vareq.orbit"} & set(loaded)


def test_each_layer_imports_only_those_above_it():
    source = ROOT / "src" / "vareq"
    for rank, layer in enumerate(LAYERS):
        for file in (source / layer).rglob("*.py"):
            depth = len(file.relative_to(source).parts)
            for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.level == depth:
                    targets = {node.module.partition(".")[0]} if node.module else {alias.name for alias in node.names}
                    assert not targets & {*LAYERS[rank + 1 :], *(["_core"] if rank else [])}, file


@pytest.mark.parametrize("thing", WITH_EXAMPLES, ids=lambda thing: thing.__name__)
def test_docstring_examples(thing, monkeypatch):
    monkeypatch.chdir(ROOT)
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), {}, thing.__name__, None, 0)
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_pages(page, monkeypatch):
    """Links lead somewhere, and examples with a prompt give what they show."""
    monkeypatch.chdir(ROOT)
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / Path(target)).exists(), target
    test = doctest.DocTestParser().get_doctest(text.replace("```", ""), {}, page.name, None, 0)
    assert doctest.DocTestRunner().run(test).failed == 0
