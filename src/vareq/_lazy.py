"""Lets a package offer names without importing their modules, which keeps start-up short."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from importlib import import_module


def on_first_use(
    package: str, names_by_module: Mapping[str, Sequence[str]], whole_modules: Mapping[str, str] | None = None
) -> Callable[[str], object]:
    """A ``__getattr__`` for `package`. `whole_modules` gives the private module that each further name stands for."""
    homes = {name: module for module, names in names_by_module.items() for name in names}

    def find(name: str) -> object:
        if name in homes:
            return getattr(import_module(f"{package}.{homes[name]}"), name)
        if whole_modules and name in whole_modules:
            return import_module(f"{package}.{whole_modules[name]}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
