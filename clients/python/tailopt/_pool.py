"""Keeping a worker in one of a daemon's pools."""

from __future__ import annotations

import json
import logging
import socket
import ssl
import threading
from contextlib import suppress
from typing import Any
from urllib.parse import quote, urlsplit

from ._connection import Connection, Error, Refused, Unreachable

TIMEOUT_SECONDS = 5
RETRY_SECONDS = 1
OWN_LEASE_SECONDS = 3600
WILDCARDS = {"0.0.0.0": socket.AF_INET, "::": socket.AF_INET6}
logger = logging.getLogger("tailopt")


def _bracketed(host: str) -> str:
    return f"[{host}]" if ":" in host else host


def format_url(host: str, port: int) -> str:
    return f"http://{_bracketed(host)}:{port}"


def _with_host(url: str, host: str) -> str:
    parts = urlsplit(url)
    credentials, at, _ = parts.netloc.rpartition("@")
    port = "" if parts.port is None else f":{parts.port}"
    return parts._replace(netloc=credentials + at + _bracketed(host) + port).geturl()


def _is_final(error: Error) -> bool:
    if isinstance(error, Refused):
        return error.status < 500 and error.status not in (408, 429)
    return isinstance(error.__cause__, ssl.SSLCertVerificationError)


class Membership:
    """Joins `pool` with the worker at `url`, and renews the lease until it is closed.

    If the URL's host is 0.0.0.0 or [::], this machine's address towards the daemon takes its place.
    The daemon will send `worker_token` to the worker. `daemon`, `token` and `ca_file` say how to
    reach the daemon, and default to TAILOPT_URL, TAILOPT_TOKEN and TAILOPT_CA_FILE. A refusal or
    an untrusted certificate raises an Error; a daemon that is down is tried until it is up.
    """

    def __init__(self, pool: str, url: str, *, worker_token: str | None = None,
                 lease_seconds: float = 30, daemon: str | None = None, token: str | None = None,
                 ca_file: str | None = None) -> None:
        self._join(Connection(daemon, token, ca_file, TIMEOUT_SECONDS), pool, url, worker_token,
                   lease_seconds, lease_seconds / 3)

    def _join(self, daemon: Connection, pool: str, url: str, worker_token: str | None,
              lease_seconds: float, interval: float) -> None:
        self._daemon = daemon
        self._path = f"/v1/pools/{quote(pool, safe='')}/workers"
        self._lease: dict[str, Any] = {"url": url, "lease_seconds": lease_seconds}
        if worker_token:
            self._lease["token"] = worker_token
        self._id: str | None = None
        self._failing = False
        self._closed = threading.Event()
        if (error := self._renew()) and _is_final(error):
            raise error
        self._note(error)
        self._thread = threading.Thread(target=self._keep, args=(interval,), daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Leaves the pool."""
        self._closed.set()
        self._thread.join()
        if self._id is not None:
            with suppress(Error):  # the lease will run out by itself
                self._daemon.ask("DELETE", f"{self._path}/{quote(self._id, safe='')}")
            self._id = None

    def __enter__(self) -> Membership:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _resolve_wildcard(self) -> None:
        family = WILDCARDS.get(urlsplit(self._lease["url"]).hostname)
        if family is not None:
            link = self._daemon.link()
            with socket.socket(family, socket.SOCK_DGRAM) as route:
                route.connect((link.host, link.port))  # chooses a route, and sends nothing
                self._lease["url"] = _with_host(self._lease["url"], route.getsockname()[0])

    def _renew(self) -> Error | None:
        try:
            self._resolve_wildcard()
            member = self._daemon.ask("POST", self._path, body=json.dumps(self._lease).encode())
        except OSError as error:
            return Unreachable(f"there is no route to the daemon at {self._daemon.url}: {error}")
        except Error as error:
            return error
        self._id = member.get("id")
        return None

    def _note(self, error: Error | None) -> None:
        if error and not self._failing:
            logger.warning("cannot join the pool, and will keep trying: %s", error)
        self._failing = error is not None

    def _keep(self, interval: float) -> None:
        while not self._closed.wait(min(interval, RETRY_SECONDS) if self._failing else interval):
            self._note(self._renew())


class OwnMembership(Membership):
    """That of `optimize`. Its lease outlasts a function that keeps other threads from running, and
    is renewed often, so that a restart of the daemon costs little time."""

    def __init__(self, daemon: Connection, pool: str, url: str, worker_token: str) -> None:
        self._join(daemon, pool, url, worker_token, OWN_LEASE_SECONDS, RETRY_SECONDS)
