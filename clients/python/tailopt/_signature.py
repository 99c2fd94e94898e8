"""What a function's definition says about it, before any call."""

from __future__ import annotations

import dis
import inspect
import re
import sys
from typing import Any, Callable

_BY_NAME = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
_DICT_ANNOTATION = re.compile(r"(<class '|[\w.]*\.)?(dict|Dict|Mapping)\b")
_LIST_ANNOTATION = re.compile(r"(<class '|[\w.]*\.)?(list|List|Sequence)\b")


def name_of(function: object, otherwise: str) -> str:
    """A functools.partial has its function's name, and a lambda has none."""
    name = getattr(getattr(function, "func", function), "__name__", "")
    return name if isinstance(name, str) and name.isidentifier() else otherwise


def _signature_of(function: Callable[..., Any]) -> inspect.Signature:
    """A decorator's wrapper speaks for itself, unless it passes on whatever it gets."""
    if inspect.isfunction(function) and not function.__code__.co_flags & (
            inspect.CO_VARARGS | inspect.CO_VARKEYWORDS):
        return inspect.signature(function, follow_wrapped=False)
    return inspect.signature(function)


def _follows_dict(steps: list[dis.Instruction], place: int) -> bool:
    """Whether this step can only be given a new dict, or a tuple that ends in one."""
    if place == 0 or steps[place].is_jump_target or steps[place].opname == "RETURN_CONST":
        return False
    before = steps[place - 1]
    if before.opname == "BUILD_TUPLE":
        return _follows_dict(steps, place - 1)
    return before.opname in ("BUILD_MAP", "BUILD_CONST_KEY_MAP")


class Signature:
    """The parameters that can be given by name. `is_open` if it takes any others, by **."""

    def __init__(self, function: object) -> None:
        if not callable(function):
            raise TypeError(f"give a function, not a {type(function).__name__}")
        try:
            self._whole = _signature_of(function)
        except (TypeError, ValueError):  # compiled functions may have no signature
            self._whole = inspect.signature(lambda *values, **named: None)
        self._function = function
        parameters = self._whole.parameters.values()
        self.names = [each.name for each in parameters if each.kind in _BY_NAME]
        self.required = [each.name for each in parameters if each.default is each.empty
                         and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
        self.is_open = any(each.kind is each.VAR_KEYWORD for each in parameters)

    def takes(self, name: str) -> bool:
        return self.is_open or name in self.names

    def fits_x_and_xi(self) -> bool:
        options = {name: None for name in list(self._whole.parameters)[2:]
                   if name in ("gradient", "config")}
        try:
            self._whole.bind([], [], **options)
        except TypeError:
            return False
        return True

    def returns_dict(self) -> bool:
        """True if its annotation says so, or if each `return` ends in a dict in braces."""
        if hasattr(self._function, "__wrapped__"):  # its annotations are another function's
            return False
        if _DICT_ANNOTATION.match(str(self._whole.return_annotation)):
            return True
        if not inspect.isfunction(self._function):
            return False
        steps = list(dis.get_instructions(self._function))
        returns = [_follows_dict(steps, k) for k, step in enumerate(steps)
                   if step.opname.startswith("RETURN_")]
        return bool(returns) and all(returns)

    def vector_maker(self, name: str) -> Callable[[list[float]], Any]:
        """A program that has imported NumPy gets its arrays, unless it asks for a list."""
        parameter = self._whole.parameters.get(name)
        numpy = sys.modules.get("numpy")
        if numpy is None or (parameter and _LIST_ANNOTATION.match(str(parameter.annotation))):
            return list
        maker: Callable[[list[float]], Any] = numpy.array
        return maker
