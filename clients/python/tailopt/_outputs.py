"""What a simulator's function returns, as the worker protocol's numbers and arrays."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, Mapping, Optional, Sequence, Union

from ._model import Message

Outputs = Union[Sequence[Union[str, Mapping[str, Any]]], Mapping[str, int], str]
Sizes = dict[str, Optional[int]]  # None where only the name is declared


def read_declared(outputs: Outputs) -> Sizes:
    """From a spec's list of names and {name, size}, or from sizes by name."""
    if isinstance(outputs, Mapping):
        sizes: Sizes = {name: int(size) for name, size in outputs.items()}
    else:
        sizes = {}
        for entry in [outputs] if isinstance(outputs, str) else outputs:
            if isinstance(entry, str):
                sizes[entry] = None
            elif isinstance(entry, Mapping) and "name" in entry and set(entry) <= {"name", "size"}:
                sizes[entry["name"]] = int(entry["size"]) if "size" in entry else None
            else:
                raise TypeError(f'the output {entry!r} must be a name, or have "name" and "size"')
    if not sizes:
        raise ValueError("outputs is empty; name them, or leave it out")
    return sizes


def write_declared(sizes: Sizes) -> list[str | Message]:
    return [name if size is None else {"name": name, "size": size}
            for name, size in sizes.items()]


def size_of(value: float | list[float]) -> int:
    return len(value) if isinstance(value, list) else 1


def _numbers(value: Any, what: str) -> Any:
    """A finite float, or lists of them in the shape of `value`."""
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, (list, tuple, range)):
        return [_numbers(entry, what) for entry in value]
    if not hasattr(value, "__float__"):
        raise TypeError(f"{what} holds {value!r:.60}, which is not a number")
    if not math.isfinite(value):
        raise ArithmeticError(f"{what} holds {value}")
    return float(value)


def _flat(numbers: Any) -> list[float]:
    if not isinstance(numbers, list):
        return [numbers]
    return [number for entry in numbers for number in _flat(entry)]


def _by_name(result: Any, sole_name: str) -> Mapping[str, Any]:
    if isinstance(result, Mapping):
        return result
    if dataclasses.is_dataclass(result):
        return {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    for method in ("_asdict", "to_dict"):  # a named tuple, a pandas Series
        if hasattr(result, method):
            return dict(getattr(result, method)())
    if isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], Mapping):
        raise TypeError("the function returned a pair; to use its gradients, set gradients=True")
    if result is None or isinstance(result, (str, tuple)):
        raise TypeError(f"the function returned {result!r:.60}, not a dict of its outputs")
    return {sole_name: result}


def read_outputs(result: Any, declared: Sizes | None) -> Message:
    """The declared outputs, or else all but those that are text. A matrix goes row by row."""
    given = _by_name(result, next(iter(declared)) if declared and len(declared) == 1 else "value")
    wanted = declared or {name: None for name, value in given.items()
                          if not isinstance(value, (str, bytes))}
    outputs = {}
    for name, size in wanted.items():
        if name not in given:
            raise LookupError(f"the function returned no output {name!r}, only {list(given)}")
        if not isinstance(name, str):
            raise TypeError(f"an output's name must be a string, not {name!r:.60}")
        numbers = _flat(_numbers(given[name], f"the output {name}"))
        if not numbers:
            raise ValueError(f"the output {name} is empty")
        if size not in (None, len(numbers)):
            raise ValueError(f"the output {name} has {len(numbers)} entries, but its size in "
                             f"`outputs`, or in the first run, is {size}")
        outputs[name] = numbers if len(numbers) > 1 else numbers[0]
    if not outputs:
        raise ValueError("the function returned no numbers")
    return outputs


def _jacobian(value: Any, rows: int, columns: int, what: str) -> Any:
    """A number, a flat array if one side has a single entry, or else a row for each output."""
    shaped = _numbers(value, what)
    numbers = _flat(shaped)
    if rows > 1 and columns > 1:
        fits = isinstance(shaped, list) and [len(_flat(row)) for row in shaped] == [columns] * rows
    else:
        fits = len(numbers) == rows * columns
    if not fits:
        raise ValueError(f"{what} must be {rows} by {columns}: a row for each entry of the output")
    if rows > 1 and columns > 1:
        return [_flat(row) for row in shaped]
    return numbers if len(numbers) > 1 else numbers[0]


def read_gradients(gradients: Any, outputs: Message, inputs: Message) -> Message:
    """Those of the outputs that are sent, in the inputs that were given."""
    if not isinstance(gradients, Mapping) or not all(
            isinstance(slopes, Mapping) for slopes in gradients.values()):
        raise TypeError("the gradients must be a dict by output, of dicts by input")
    return {output: {name: _jacobian(slope, size_of(outputs[output]), size_of(inputs[name]),
                                     f"the gradient of {output} in {name}")
                     for name, slope in slopes.items() if name in inputs}
            for output, slopes in gradients.items() if output in outputs}
