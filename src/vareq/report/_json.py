"""Strict JSON: NaN and infinity become null, and extended or quad numbers keep all their digits."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np


def to_json(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{json.dumps(str(key))}: {to_json(item)}" for key, item in value.items()) + "}"
    if hasattr(value, "_asdict"):
        return to_json(value._asdict())
    if isinstance(value, (list, tuple, np.ndarray)):
        return "[" + ", ".join(map(to_json, value)) + "]"
    if isinstance(value, (np.bool_, np.integer)):
        value = value.item()
    if value is None or isinstance(value, (str, int)):
        return json.dumps(value)
    if not np.isfinite(value):
        return "null"
    text = str(value)
    # JSON wants a digit after the point.
    return text.replace(".e", ".0e") + "0" * text.endswith(".")
