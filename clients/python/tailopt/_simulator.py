"""A function with named parameters as a simulator: the worker protocol's /v1/runs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Callable, Iterable

from ._failures import BadRequest, Failures
from ._model import Function, Message, read_options
from ._outputs import Outputs, read_declared, read_gradients, read_outputs, write_declared
from ._signature import Signature

SERVICES = ("seed", "config", "gradient")  # parameters that are not inputs, unless said to be


@dataclass(frozen=True)
class Call:
    inputs: Message
    seed: int | None
    gradient: bool
    config: Message


def _read_value(value: Any, name: str) -> float | list[float]:
    entries = value if isinstance(value, list) else [value]
    if not set(map(type, entries)) <= {float, int}:
        raise BadRequest(f"the input {name} must be a number or an array of numbers")
    return list(map(float, entries)) if isinstance(value, list) else float(value)


class Simulator:
    """Checks requests, calls the function, and turns its failures into failed runs."""

    def __init__(self, function: Function, inputs: Iterable[str] | None, outputs: Outputs | None,
                 gradients: bool) -> None:
        signature = Signature(function)
        if inputs is None:
            offered = [name for name in signature.names if name not in SERVICES]
            self._inputs = [name for name in offered if name in signature.required]
            self._optional = [name for name in offered if name not in signature.required]
        else:
            self._inputs, self._optional = [inputs] if isinstance(inputs, str) else list(inputs), []
        self._services = [name for name in SERVICES
                          if name in signature.names and name not in self._inputs]
        self._check_parameters(signature)
        self._vector = {name: signature.vector_maker(name)
                        for name in self._inputs + self._optional}
        self._needs_seed = "seed" in self._services and "seed" in signature.required
        self._function = function
        self._outputs = None if outputs is None else read_declared(outputs)
        self._gradients = bool(gradients)
        self._failures = Failures()

    def _check_parameters(self, signature: Signature) -> None:
        for name in signature.required:
            if name not in signature.names:
                raise TypeError(f"the parameter {name} is positional only, but inputs go by name")
            if name not in self._inputs + self._services:
                raise TypeError(f"the parameter {name} has no default, and is not among the inputs")
        for name in self._inputs:
            if not signature.takes(name):
                raise TypeError(f"the function has no parameter for the input {name!r}, only "
                                f"{signature.names}")
        if not self._inputs and not self._optional:
            raise TypeError("the function's parameters name no input; give their names as `inputs`")

    def describe(self) -> Message:
        description: Message = {"inputs": self._inputs, "gradients": self._gradients}
        if self._optional:
            description["optional_inputs"] = self._optional
        if self._outputs:
            description["outputs"] = write_declared(self._outputs)
        if self._needs_seed:
            description["seeded"] = True
        if self._gradients and "gradient" not in self._services:
            description["gradient_cost"] = 0  # it is computed whether it is wanted or not
        return description

    def answer(self, request: Any, abandoned: Callable[[], bool]) -> Message:
        """Raises ConnectionError between runs once `abandoned` says that nobody waits."""
        gradient, config = read_options(request, self._gradients)
        if not isinstance(request.get("runs"), list):
            raise BadRequest("runs must be an array of objects")
        replies = []
        for call in [self._read(run, gradient, config) for run in request["runs"]]:
            if abandoned():
                raise ConnectionError("the caller has gone")
            replies.append(self.run(call))
        return {"runs": replies}

    def _read(self, run: Any, gradient: bool, config: Message) -> Call:
        inputs = run.get("inputs") if isinstance(run, dict) else None
        if not isinstance(inputs, dict):
            raise BadRequest("each run must be an object whose inputs are an object")
        if not set(self._inputs) <= inputs.keys():
            raise BadRequest(f"a run has the inputs {list(inputs)}, but the simulator needs "
                             f"{self._inputs}")
        seed = run.get("seed")
        if seed is not None and type(seed) is not int:
            raise BadRequest("a seed must be a whole number")
        # A spec that names no inputs sends every block, so the others are ignored.
        taken = {name: _read_value(inputs[name], name) for name in self._vector if name in inputs}
        return Call(taken, seed, gradient, config)

    def run(self, call: Call) -> Message:
        try:
            return self._read_result(self._function(**self._arguments(call)), call)
        except (Exception, SystemExit) as error:
            return {"error": self._failures.report(error)}

    def _arguments(self, call: Call) -> Message:
        if self._needs_seed and call.seed is None:
            raise TypeError('the function takes a seed, so give the simulator "seeded": true')
        arguments = {name: self._vector[name](value) if isinstance(value, list) else value
                     for name, value in call.inputs.items()}
        services = {name: getattr(call, name) for name in self._services}
        return {**arguments, **{name: it for name, it in services.items() if it is not None}}

    def _read_result(self, result: Any, call: Call) -> Message:
        gradients = None
        if self._gradients and type(result) is tuple and len(result) == 2:
            result, gradients = result
        if call.gradient and gradients is None:
            raise TypeError("with gradients=True the function must return (outputs, gradients)")
        reply = {"outputs": read_outputs(result, self._outputs)}
        if call.gradient:
            reply["gradients"] = read_gradients(gradients, reply["outputs"], call.inputs)
        return reply
