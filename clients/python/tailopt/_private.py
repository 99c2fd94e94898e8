"""The daemon of a user who runs none. It ends with the last program that uses it."""

from __future__ import annotations

import atexit
import os
import shutil
import socket
import subprocess
import threading
from contextlib import suppress
from pathlib import Path

FAREWELL_SECONDS = 10
MISSING = ("tailoptd, which does the optimising, is not on the PATH. It is not part of the Python "
           "package: in tailopt's source folder, run `make && sudo make install`, or run `make` "
           "and put its build folder on the PATH. If a daemon runs elsewhere, set TAILOPT_URL")


class NotStarted(Exception):
    """Says why."""


def _find_daemon() -> str:
    """On the PATH, or else in the source folder that this package is imported from."""
    built = Path(__file__).resolve().parent.joinpath("../../../build/tailoptd").resolve()
    found = shutil.which("tailoptd") or shutil.which(str(built))
    if found is None:
        raise NotStarted(MISSING)
    return found


class _Hold:
    """A socket that keeps the daemon for as long as it is open."""

    def __init__(self) -> None:
        program, said = _find_daemon(), "it has ended"
        self._owner = os.getpid()
        self.link, theirs = socket.socketpair()
        with theirs:
            ends = theirs.fileno()
            child = subprocess.Popen([program, "--private"], stdin=ends, stdout=ends, stderr=ends,
                                     start_new_session=True)
        threading.Thread(target=child.wait, daemon=True).start()
        with self.link.makefile(errors="replace") as lines:
            for said in lines:
                if said.startswith("private "):
                    _, self.url, self.token = said.split()
                    atexit.register(self._leave)
                    return
        self.link.close()
        raise NotStarted(f"a private one cannot start: {said.strip()}. If yours runs at another "
                         "address, set TAILOPT_URL")

    def is_lost(self) -> bool:
        try:
            return not self.link.recv(1, socket.MSG_DONTWAIT | socket.MSG_PEEK)
        except OSError as error:
            return not isinstance(error, BlockingIOError)

    def _leave(self) -> None:
        with self.link, suppress(OSError):
            if os.getpid() == self._owner:  # a forked child shares the socket
                self.link.shutdown(socket.SHUT_WR)
                self.link.settimeout(FAREWELL_SECONDS)
                self.link.recv(1)


_lock = threading.Lock()
_hold: _Hold | None = None


def address() -> tuple[str, str]:
    """The URL and the token of the private daemon, which is started if need be."""
    global _hold
    with _lock:
        if _hold is None or _hold.is_lost():
            _hold = _Hold()
        return _hold.url, _hold.token


def stay() -> None:
    """Has it outlast this program, for the jobs under way."""
    if _hold is not None:
        with suppress(OSError):
            _hold.link.send(b"\0")
