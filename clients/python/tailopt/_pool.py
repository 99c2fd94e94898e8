"""Keeping a worker in one of a daemon's pools."""

from __future__ import annotations

import http.client
import json
import logging
import os
import socket
import ssl
import threading
from contextlib import closing, suppress
from typing import Any
from urllib.parse import quote, urlsplit

DEFAULT_DAEMON = "http://127.0.0.1:8470"
TIMEOUT_SECONDS = 5
RETRY_SECONDS = 1
MAX_REPLY = 1 << 16
logger = logging.getLogger("tailopt")


class PoolError(Exception):
    """The daemon refuses the worker, and trying again will not help."""


def format_url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _with_host(url: str, host: str) -> str:
    parts = urlsplit(url)
    credentials, at, _ = parts.netloc.rpartition("@")
    address = f"[{host}]" if ":" in host else host
    port = "" if parts.port is None else f":{parts.port}"
    return parts._replace(netloc=credentials + at + address + port).geturl()


def _reason(status: int, body: bytes) -> str:
    with suppress(ValueError, LookupError, TypeError):
        problem = json.loads(body)
        return "; ".join(fault["detail"] for fault in problem.get("errors") or [problem])
    return f"HTTP {status}"


class Membership:
    """Joins `pool` with the worker at `url`, and renews the lease until it is closed.

    If the URL's host is 0.0.0.0 or [::], this machine's address towards the daemon takes its place.
    The daemon will send `worker_token` to the worker. `daemon`, `token` and `ca_file` say how to
    reach the daemon, and default to TAILOPT_URL, TAILOPT_TOKEN and TAILOPT_CA_FILE. A refusal
    raises PoolError; a daemon that is down is tried until it is up.
    """

    def __init__(self, pool: str, url: str, *, worker_token: str | None = None,
                 lease_seconds: float = 30, daemon: str | None = None, token: str | None = None,
                 ca_file: str | None = None) -> None:
        self._daemon = urlsplit(daemon or os.environ.get("TAILOPT_URL") or DEFAULT_DAEMON)
        if self._daemon.scheme not in ("http", "https") or not self._daemon.hostname:
            raise PoolError("the daemon's URL must be http://HOST:PORT or https://HOST:PORT")
        self._tls = None
        if self._daemon.scheme == "https":
            ca_file = ca_file or os.environ.get("TAILOPT_CA_FILE") or None
            self._tls = ssl.create_default_context(cafile=ca_file)
        self._headers = {"Content-Type": "application/json"}
        if token := (token or os.environ.get("TAILOPT_TOKEN") or "").strip():
            if not (token.isascii() and token.isprintable()):
                raise PoolError("the daemon's token must be one line of ASCII")
            self._headers["Authorization"] = f"Bearer {token}"
        self._path = f"{self._daemon.path.rstrip('/')}/v1/pools/{quote(pool, safe='')}/workers"
        self._lease: dict[str, Any] = {"url": url, "lease_seconds": lease_seconds}
        if worker_token:
            self._lease["token"] = worker_token
        self._id: str | None = None
        self._failing = False
        self._closed = threading.Event()
        self._renew(raising=True)
        self._thread = threading.Thread(target=self._keep, args=(lease_seconds / 3,), daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Leaves the pool."""
        self._closed.set()
        self._thread.join()
        if self._id is not None:
            # If this fails, the lease runs out by itself.
            with suppress(OSError, http.client.HTTPException), closing(self._connect()) as link:
                link.request("DELETE", f"{self._path}/{self._id}", headers=self._headers)
                link.getresponse()
            self._id = None

    def __enter__(self) -> Membership:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _connect(self) -> http.client.HTTPConnection:
        host = self._daemon.netloc.rpartition("@")[2]
        if self._tls is None:
            return http.client.HTTPConnection(host, timeout=TIMEOUT_SECONDS)
        return http.client.HTTPSConnection(host, timeout=TIMEOUT_SECONDS, context=self._tls)

    def _resolve_wildcard(self, link: http.client.HTTPConnection) -> None:
        family = {"0.0.0.0": socket.AF_INET, "::": socket.AF_INET6}.get(
            urlsplit(self._lease["url"]).hostname)
        if family is not None:
            with socket.socket(family, socket.SOCK_DGRAM) as route:
                route.connect((link.host, link.port))  # chooses a route, and sends nothing
                self._lease["url"] = _with_host(self._lease["url"], route.getsockname()[0])

    def _join(self) -> None:
        with closing(self._connect()) as link:
            self._resolve_wildcard(link)
            try:
                link.request("POST", self._path, json.dumps(self._lease).encode(), self._headers)
            except ssl.SSLCertVerificationError as error:
                raise PoolError(f"the daemon's certificate is not trusted ({error.verify_message});"
                                " name its issuer's in TAILOPT_CA_FILE") from error
            reply = link.getresponse()
            body = reply.read(MAX_REPLY)
        if reply.status >= 500 or reply.status in (408, 429):
            raise ConnectionError(_reason(reply.status, body))
        if reply.status >= 300:
            raise PoolError(f"the daemon refuses the worker: {_reason(reply.status, body)}")
        try:
            self._id = quote(json.loads(body)["id"], safe="")
        except (ValueError, LookupError, TypeError) as error:
            raise PoolError("the daemon's URL leads to some other server") from error

    def _renew(self, raising: bool = False) -> None:
        try:
            self._join()
        except (OSError, http.client.HTTPException, PoolError) as error:
            if raising and isinstance(error, PoolError):
                raise
            if not self._failing:
                logger.warning("cannot join the pool at %s, and will keep trying: %s",
                               self._daemon.hostname, error)
            self._failing = True
        else:
            self._failing = False

    def _keep(self, interval: float) -> None:
        while not self._closed.wait(min(interval, RETRY_SECONDS) if self._failing else interval):
            self._renew()
