"""Specs as JSON, from Python's, NumPy's and pandas' values."""

from __future__ import annotations

import json
import math
import os
from pathlib import Path
from typing import Any, Mapping, Union

from ._tables import with_labels

Spec = Union[Mapping[str, Any], str, "os.PathLike[str]"]

NO_BOUND = {"lower": -math.inf, "min": -math.inf, "upper": math.inf, "max": math.inf}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, range):
        return list(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    if hasattr(value, "to_numpy"):
        return value.to_numpy().tolist()
    raise TypeError(f"a spec cannot hold a {type(value).__name__}; "
                    "use numbers, strings, lists, dicts, NumPy arrays, Series and DataFrames")


def _with_nulls(value: Any, path: tuple[object, ...]) -> Any:
    """JSON says null for an infinite bound and for a gap in a table; nothing else may be such."""
    if isinstance(value, float):
        if math.isfinite(value):
            return value
        if any(NO_BOUND.get(str(key)) == value for key in path[2:3]) or (
                math.isnan(value) and path[2:3] == ("rows",)):
            return None
        pointer = "".join(f"/{key}" for key in path)
        raise ValueError(f"{pointer} is {value}; it must be finite")
    if isinstance(value, dict):
        return {key: _with_nulls(item, (*path, key)) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_with_nulls(item, (*path, index)) for index, item in enumerate(value)]
    if value is None or isinstance(value, (int, str)):
        return value
    return _with_nulls(_plain(value), path)


def encode(spec: Spec) -> bytes:
    """A mapping as JSON, or the bytes of the file at a path."""
    if isinstance(spec, (str, os.PathLike)):
        return Path(spec).read_bytes()
    spec = with_labels(spec)
    try:
        return json.dumps(spec, default=_plain, allow_nan=False, separators=(",", ":")).encode()
    except ValueError:
        return json.dumps(_with_nulls(spec, ()), separators=(",", ":")).encode()
