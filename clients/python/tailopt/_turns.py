"""How many requests a worker evaluates at once."""

from __future__ import annotations

import math
import threading
import time
from contextlib import contextmanager
from typing import Iterator


class Turns:
    """A semaphore whose holders lose their place after `seconds`, since no thread can be ended."""

    def __init__(self, count: int, seconds: float | None) -> None:
        self._count = count
        self._seconds = math.inf if seconds is None else seconds
        self._ends: dict[object, float] = {}
        self._changed = threading.Condition()

    @contextmanager
    def take(self) -> Iterator[None]:
        holder = object()
        with self._changed:
            while len(left := self._times_left()) >= self._count:
                self._changed.wait(min(*left, threading.TIMEOUT_MAX))
            self._ends[holder] = time.monotonic() + self._seconds
        try:
            yield
        finally:
            with self._changed:
                del self._ends[holder]
                self._changed.notify_all()

    def _times_left(self) -> list[float]:
        now = time.monotonic()
        return [end - now for end in self._ends.values() if end > now]
