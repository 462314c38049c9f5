"""The package as a whole: its surface, its layers, and the examples in its documentation."""

import ast
import doctest
import importlib
import inspect
import re
import shutil
from importlib.util import resolve_name
from itertools import pairwise
from pathlib import Path

import pytest
from helpers import ROOT, python

import vareq
import vareq.orbit

LAYERS = ["integrate", "tables", "dynamics", "models", "estimate", "problem", "paper", "orbit", "report", "cli"]
#: Other layers may import from these only what their `__all__` lists.
LAYERS_WITH_OFFERS = ["integrate", "tables", "dynamics", "models", "estimate", "problem", "paper", "report"]
SOURCE = ROOT / "src" / "vareq"


def public_callables(module):
    """The module's public functions and classes, and the public methods that vareq gives those, by dotted name."""
    found = {}
    for name in dir(module) if module is vareq else module.__all__:
        thing = getattr(module, name)
        if inspect.isfunction(thing) or inspect.isclass(thing):
            found[f"{module.__name__}.{name}"] = thing
        if inspect.isclass(thing):
            for key, method in inspect.getmembers(thing, inspect.isroutine):
                is_ours = (getattr(method, "__module__", None) or "").startswith("vareq")
                if is_ours and (key == "__call__" or not key.startswith("_")):
                    found[f"{module.__name__}.{name}.{key}"] = method
    return found


def model_docstrings():
    """The models are instances, so each is described by the string that follows its assignment."""
    statements = ast.parse((SOURCE / "models.py").read_text(encoding="utf-8")).body
    described = {
        assignment.targets[0].id: following.value.value
        for assignment, following in pairwise(statements)
        if isinstance(assignment, ast.Assign) and isinstance(following, ast.Expr)
    }
    return {f"vareq.models.{name}": described.get(name, "") for name in vareq.models.__all__}


CALLABLES = public_callables(vareq) | public_callables(vareq.orbit)
# `inspect.getdoc` would let an override pass on the example of its base class.
DOCSTRINGS = {name: inspect.cleandoc(thing.__doc__ or "") for name, thing in CALLABLES.items()} | model_docstrings()
DOCSTRINGS["vareq.models"] = vareq.models.__doc__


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
        if target in LAYERS_WITH_OFFERS and inside:
            name = ".".join(inside)
            offered = importlib.import_module(f"vareq.{target}").__all__
            assert name in offered, f"{file} imports {name}, which the `__all__` of vareq.{target} does not offer."
            checked += 1
    assert checked > 100


@pytest.mark.parametrize("layer", LAYERS_WITH_OFFERS)
def test_what_a_layer_offers_exists(layer):
    package = importlib.import_module(f"vareq.{layer}")
    assert [name for name in package.__all__ if not hasattr(package, name)] == []


def test_everything_public_has_an_example():
    assert [name for name, text in DOCSTRINGS.items() if ">>>" not in text] == []


@pytest.mark.parametrize("name", [name for name, text in DOCSTRINGS.items() if ">>>" in text])
def test_docstring_examples(name, monkeypatch):
    monkeypatch.chdir(ROOT)
    if re.search("from_source|gfortran", DOCSTRINGS[name]) and not shutil.which("gfortran"):
        pytest.skip("The example needs gfortran.")
    test = doctest.DocTestParser().get_doctest(DOCSTRINGS[name], {}, name, None, 0)
    assert doctest.DocTestRunner().run(test).failed == 0


def test_public_arguments_are_described_and_typed():
    faults = []
    for name, thing in CALLABLES.items():
        # Users never construct a result or an exception, so its arguments are not public.
        is_result = "Attributes\n---" in DOCSTRINGS[name] and "Parameters\n---" not in DOCSTRINGS[name]
        is_exception = inspect.isclass(thing) and issubclass(thing, Exception)
        if is_result or is_exception:
            continue
        headings = re.findall(r"^([\w*, ]+?)(?: : .*)?\n    ", DOCSTRINGS[name], re.MULTILINE)
        described = set(re.findall(r"\w+", " ".join(headings)))
        for key, argument in inspect.signature(thing).parameters.items():
            if key != "self" and key not in described:
                faults.append(f"{name} does not describe {key}")
            if (
                key != "self"
                and argument.kind != argument.VAR_KEYWORD
                and argument.annotation in ("Any", argument.empty)
            ):
                faults.append(f"{name} gives {key} no type")
    assert faults == []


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
