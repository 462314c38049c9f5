"""Describes the public interface. tests/data/release-270237b/interface.json is this, run on that release."""

import dataclasses
import enum
import inspect
import json
import tempfile
from pathlib import Path

from helpers import ROOT, command

import vareq
import vareq.orbit
from vareq.cli import main

RELEASE = ROOT / "tests" / "data" / "release-270237b"


def arguments(function):
    """Each as its name, whether it can be given by position, and its default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [p.name, p.kind == p.POSITIONAL_OR_KEYWORD, None if p.default is p.empty else repr(p.default)]
        for p in parameters
        if p.name != "self" and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]


def callables():
    found = {}
    for module in (vareq, vareq.orbit):
        for name in module.__all__:
            thing, place = getattr(module, name), f"{module.__name__}.{name}"
            found[place] = [] if isinstance(thing, enum.EnumType) else arguments(thing)
            for member in vars(thing) if inspect.isclass(thing) else getattr(thing, "__all__", ()):
                if not member.startswith("_"):
                    found[f"{place}.{member}"] = arguments(getattr(thing, member))
    return found


def attributes(thing):
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    inherited = [name for kind in (dict, tuple) if isinstance(thing, kind) for name in dir(kind)]
    return sorted(name for name in {*dir(thing), *fields} if not name.startswith("_") and name not in inherited)


def write_sp3(path):
    """Two hours of a GPS satellite under the central force alone."""
    sky, times = vareq.orbit.Sky("2016-03-13", 1, "GPS"), [600.0 * k for k in range(13)]
    states = vareq.propagate(vareq.models.kepler, [2.66e7, 0, 0, 0, 2220, 3170], times, [3.986004415e14]).state
    lines = ["#cP2016  3 13  0  0  0.00000000      13 ORBIT IGb08 FIT  GEN", "%c G  cc GPS ccc"]
    for t, rotation, state in zip(times, sky.rotation(times), states, strict=True):
        lines.append(f"*  2016  3 13 {int(t // 3600):2} {int(t // 60 % 60):2}  0.00000000")
        lines.append("PG01" + "".join(f"{x / 1e3:14.6f}" for x in rotation @ state[:3]))
    path.write_text("\n".join([*lines, "EOF", ""]))
    return path


def results(sp3):
    problem = vareq.load(RELEASE / "cooling" / "problem.toml")
    result, fits = problem.fit(), vareq.orbit.fit_sp3(sp3)
    solution = vareq.solve_ivp(lambda t, y: -y, (0, 1), [1.0], dense_output=True)
    things = {
        "solve_ivp": solution,
        "sol": solution.sol,
        "Depac": vareq.Depac(lambda t, y: -y, 0, [1.0], 1e-9, 1e-9),
        "Model": problem.model,
        "Observations": problem.observations[0],
        "propagate": vareq.propagate(vareq.models.oscillator, [1, 0], [1], [1]),
        "load": problem,
        "fit": result,
        "series": result.series[0],
        "iteration": result.iterations[0],
        "trajectory": result.trajectory([1]),
        "fit_sp3": fits,
        "orbit fit": fits["G01"],
        "read_sp3": vareq.orbit.read_sp3(sp3),
        "read_gravity": vareq.orbit.read_gravity(),
    }
    return {name: attributes(thing) for name, thing in things.items()}


def key_paths(value, path=""):
    if isinstance(value, dict):
        return {found for key, item in value.items() for found in (f"{path}/{key}", *key_paths(item, f"{path}/{key}"))}
    return {found for item in value for found in key_paths(item, path)} if isinstance(value, list) else set()


def json_keys(sp3):
    calls = {
        "fit": ["fit", RELEASE / "cooling" / "problem.toml"],
        "bad input": ["fit", "missing.toml"],
        "paper": ["paper", "sho2"],
        "compare": ["compare", "oscillator"],
        "orbit": ["orbit", sp3],
    }
    return {name: sorted(key_paths(json.loads(command(*words, "--json").stdout))) for name, words in calls.items()}


def flags():
    return {
        name: sorted(flag for p in one.params for flag in p.opts if flag[0] == "-")
        for name, one in main.commands.items()
    }


def describe():
    with tempfile.TemporaryDirectory() as folder:
        sp3 = write_sp3(Path(folder, "orbit.sp3"))
        return {"callables": callables(), "results": results(sp3), "json": json_keys(sp3), "flags": flags()}
