"""What goes wrong in a worker: a request that does not fit, or a call that fails."""

from __future__ import annotations

import logging

MAX_MESSAGE = 500
logger = logging.getLogger("tailopt")


class BadRequest(Exception):
    """The request does not fit the model."""


class Failures:
    """Words a function's exceptions for the daemon, and logs the first of each type."""

    def __init__(self) -> None:
        self._logged: set[type] = set()

    def report(self, error: BaseException) -> str:
        if type(error) not in self._logged:
            self._logged.add(type(error))
            logger.warning("a sample failed; further failures of this type are not logged",
                           exc_info=error)
        # The daemon's JSON has no room for a NUL, nor for a byte that was not UTF-8.
        text = f"{type(error).__name__}: {error}".replace("\0", " ")
        text = text.encode(errors="replace").decode()
        if len(text) <= MAX_MESSAGE:
            return text
        # The start says what failed, and the end of a program's output usually says why.
        return f"{text[:MAX_MESSAGE // 3]} ... {text[-MAX_MESSAGE // 2:]}"
