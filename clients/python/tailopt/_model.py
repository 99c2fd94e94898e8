"""Python functions of (x, xi) as the outputs of a model: the worker protocol's /v1/evaluate."""

from __future__ import annotations

import inspect
import math
from typing import Any, Callable, Mapping, Optional

from ._failures import BadRequest, Failures

Function = Callable[..., Any]
Message = dict[str, Any]
Result = tuple[float, Optional[list[float]]]


def _optional_parameters(function: Function) -> set[str]:
    try:
        return {"gradient", "config"} & set(list(inspect.signature(function).parameters)[2:])
    except (TypeError, ValueError):  # compiled functions may have no signature
        return set()


def _vector(value: Any, size: int, what: str) -> list[float]:
    if not isinstance(value, list) or not set(map(type, value)) <= {float, int}:
        raise BadRequest(f"{what} must be an array of numbers")
    if len(value) != size:
        raise BadRequest(f"{what} has length {len(value)}, but the model takes {size}")
    return list(map(float, value))


def read_options(request: Any, has_gradients: bool) -> tuple[bool, Message]:
    """A request's `gradient` and `config`."""
    if not isinstance(request, dict):
        raise BadRequest("the request must be a JSON object")
    gradient, config = request.get("gradient", False), request.get("config", {})
    if not isinstance(gradient, bool) or not isinstance(config, dict):
        raise BadRequest("gradient must be true or false, and config an object")
    if gradient and not has_gradients:
        raise BadRequest("this model gives no gradients")
    return gradient, config


class Model:
    """Checks requests, calls the functions, and turns their failures into failed samples."""

    def __init__(self, outputs: Mapping[str, Function], variables: int, random: int,
                 gradients: bool) -> None:
        if not outputs or not all(map(callable, outputs.values())):
            raise TypeError("give a function of (x, xi), or a dict of them by output name")
        if variables < 1 or random < 0:
            raise ValueError("variables must be at least 1, and random at least 0")
        self._outputs = dict(outputs)
        self._options = {name: _optional_parameters(f) for name, f in outputs.items()}
        self._variables = int(variables)
        self._random = int(random)
        self._gradients = bool(gradients)
        self._failures = Failures()

    def describe(self) -> Message:
        description: Message = {"variables": self._variables, "random": self._random,
                                "outputs": list(self._outputs), "gradients": self._gradients}
        if self._gradients and not any("gradient" in names for names in self._options.values()):
            description["gradient_cost"] = 0  # it is computed whether it is wanted or not
        return description

    def answer(self, request: Any, abandoned: Callable[[], bool]) -> Message:
        """Raises ConnectionError between samples once `abandoned` says that nobody waits."""
        output, x, samples, gradient, config = self._read(request)
        offered = {"gradient": gradient, "config": config}
        options = {name: offered[name] for name in self._options[output]}
        values: list[float | None] = []
        gradients: list[list[float] | None] = []
        errors: list[Message] = []
        for index, xi in enumerate(samples):
            if abandoned():
                raise ConnectionError("the caller has gone")
            value: float | None = None
            slope = None
            try:
                value, slope = self._check(self._outputs[output](x.copy(), xi, **options), gradient)
            except (Exception, SystemExit) as error:
                errors.append({"index": index, "message": self._failures.report(error)})
            values.append(value)
            gradients.append(slope)
        reply: Message = {"values": values}
        if gradient:
            reply["gradients"] = gradients
        if errors:
            reply["errors"] = errors
        return reply

    def _read(self, request: Any) -> tuple[str, list[float], list[list[float]], bool, Message]:
        gradient, config = read_options(request, self._gradients)
        output = request.get("output", next(iter(self._outputs)))
        if not isinstance(output, str) or output not in self._outputs:
            raise BadRequest(f"there is no output {output!r}, only {list(self._outputs)}")
        rows = request.get("xi")
        if not isinstance(rows, list):
            raise BadRequest("xi must be an array of arrays of numbers")
        samples = [_vector(row, 0 if rows == [[]] else self._random, "a row of xi") for row in rows]
        return output, _vector(request.get("x"), self._variables, "x"), samples, gradient, config

    def _check(self, result: Any, gradient: bool) -> Result:
        if isinstance(result, Mapping):
            raise TypeError("a function of (x, xi) returned a dict; for a simulator, give serve no "
                            "sizes, or give optimize an objective")
        is_pair = isinstance(result, (tuple, list)) and len(result) == 2
        if is_pair and not self._gradients:
            raise TypeError("the function returned a pair; to use its gradient, set gradients=True")
        if gradient and (not is_pair or result[1] is None):
            raise TypeError("with gradients=True the function must return (value, gradient)")
        value = float(result[0] if is_pair else result)
        if not math.isfinite(value):
            raise ArithmeticError(f"the value is {value}")
        if not gradient:
            return value, None
        entries = result[1].tolist() if hasattr(result[1], "tolist") else result[1]
        slope = [float(entries)] if isinstance(entries, (int, float)) else list(map(float, entries))
        if len(slope) != self._variables:
            raise ValueError(f"the gradient has length {len(slope)}, not {self._variables}")
        if not all(map(math.isfinite, slope)):
            raise ArithmeticError("the gradient holds NaN or infinity")
        return value, slope
