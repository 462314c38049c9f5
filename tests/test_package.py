"""The package as a whole: its surface, its layers, and the examples in its documentation."""

import ast
import doctest
import importlib
import inspect
import re
from importlib.util import resolve_name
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
#: Other layers may import from these only what their `__all__` lists.
LAYERS_WITH_OFFERS = ["integrate", "tables", "dynamics", "models", "estimate", "problem", "paper", "report"]
#: These files may still import other packages' private modules.
EXEMPT_FROM_OFFERS = ("orbit/", "cli/_orbit.py", "cli/_track.py", "report/_orbit.py", "report/_track.py")
SOURCE = ROOT / "src" / "vareq"


def test_import_is_light():
    loaded = python("import sys, vareq; vareq.solve_ivp, vareq.fit, vareq.load; print(*sys.modules)").stdout.split()
    assert "vareq._core" in loaded
    assert not {"scipy", "sympy", "mpmath", "rich", "click", "matplotlib", "erfa", "vareq.orbit"} & set(loaded)


def imports_between_layers():
    """Each import from another layer, as the importing file, its layer, and the parts of the imported name."""
    for file in sorted(SOURCE.rglob("*.py")):
        path = file.relative_to(SOURCE)
        layer = path.parts[0].removesuffix(".py")
        if layer not in LAYERS:
            continue
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), ".".join(["vareq", *path.parts[:-1]]))
                names = [f"{module}.{alias.name}" for alias in node.names]
            else:
                names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for name in names:
                top, *parts = name.split(".")
                if top == "vareq" and parts and parts[0] != layer:
                    yield path.as_posix(), layer, parts


def test_each_layer_imports_only_those_above_it():
    for file, layer, (target, *_) in imports_between_layers():
        assert target not in LAYERS[LAYERS.index(layer) + 1 :], file
        assert target != "_core" or layer == "integrate", file


def test_layers_import_only_what_others_offer():
    checked = 0
    for file, _, (target, *inside) in imports_between_layers():
        if target in LAYERS_WITH_OFFERS and inside and not file.startswith(EXEMPT_FROM_OFFERS):
            name = ".".join(inside)
            offered = importlib.import_module(f"vareq.{target}").__all__
            assert name in offered, f"{file} imports {name}, which the `__all__` of vareq.{target} does not offer."
            checked += 1
    assert checked > 100


@pytest.mark.parametrize("layer", LAYERS_WITH_OFFERS)
def test_what_a_layer_offers_exists(layer):
    package = importlib.import_module(f"vareq.{layer}")
    assert [name for name in package.__all__ if not hasattr(package, name)] == []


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
