"""Requests to a daemon, and the errors that they raise."""

from __future__ import annotations

import http.client
import json
import os
import socket
import ssl
from contextlib import closing, contextmanager, suppress
from typing import Any, Iterator, Mapping
from urllib.parse import urlencode, urlsplit

from . import _private

DEFAULT_DAEMON = "http://127.0.0.1:8470"
TRANSPORT_ERRORS = (OSError, http.client.HTTPException)


class Error(Exception):
    """The base of the client's errors."""


class Unreachable(Error):
    """No daemon answers."""


class Refused(Error):
    """The daemon refuses a request. For a spec, `errors` maps JSON pointers to their faults."""

    def __init__(self, status: int, problem: Mapping[str, Any]) -> None:
        super().__init__(status, problem)
        self.status = status
        self.code: str = problem.get("code", "")
        self.detail: str = problem.get("detail", f"HTTP status {status}")
        self.errors: dict[str, str] = {}
        for fault in problem.get("errors", ()):
            earlier = self.errors.get(fault["pointer"])
            self.errors[fault["pointer"]] = "; ".join(filter(None, (earlier, fault["detail"])))

    def __str__(self) -> str:
        faults = "".join(f"\n  {pointer}: {detail}" for pointer, detail in self.errors.items())
        return f"the daemon refuses this:{faults}" if faults else self.detail


def _query_value(value: object) -> object:
    return str(value).lower() if isinstance(value, bool) else value


class Connection:
    """Where a daemon is, and how to be let in. It uses no proxy and follows no redirect."""

    def __init__(self, url: str | None, token: str | None, ca_file: str | os.PathLike[str] | None,
                 timeout: float, may_start: bool = False) -> None:
        """With `may_start`, a private daemon stands in if none is named and none listens."""
        named = url or os.environ.get("TAILOPT_URL")
        self._timeout = timeout
        self._ca_file = ca_file or os.environ.get("TAILOPT_CA_FILE") or None
        self._is_settled = bool(named) or not may_start
        self.is_private = False
        self._aim(named or DEFAULT_DAEMON, token or os.environ.get("TAILOPT_TOKEN") or "")

    def _aim(self, url: str, token: str) -> None:
        self.url = url.rstrip("/")
        parts = urlsplit(self.url if "://" in self.url else f"http://{self.url}")
        if parts.scheme not in ("http", "https") or not parts.hostname or "@" in parts.netloc:
            raise ValueError("the daemon's URL must be http://HOST:PORT or https://HOST:PORT")
        self._host, self._port, self._prefix = parts.hostname, parts.port, parts.path
        is_secure = parts.scheme == "https"
        self._tls = ssl.create_default_context(cafile=self._ca_file) if is_secure else None
        token = token.strip()
        if not (token.isascii() and token.isprintable()):
            raise ValueError("the daemon's token must be one line of ASCII")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def _listens(self) -> bool:
        with suppress(OSError), socket.create_connection((self._host, self._port or 80)):
            return True
        return False

    def _settle(self) -> None:
        """The choice is made once, since two daemons give the same ids to different jobs."""
        if not self._is_settled:
            self.is_private = not self._listens()
            self._is_settled = True
        if self.is_private:
            try:
                self._aim(*_private.address())
            except (_private.NotStarted, OSError) as error:
                self._is_settled = self.url != DEFAULT_DAEMON
                raise Unreachable(f"no daemon answers at {DEFAULT_DAEMON}, and {error}") from None

    def link(self) -> http.client.HTTPConnection:
        """A connection that is not open yet."""
        if self._tls is None:
            return http.client.HTTPConnection(self._host, self._port or 80, timeout=self._timeout)
        return http.client.HTTPSConnection(self._host, self._port or 443, timeout=self._timeout,
                                           context=self._tls)

    @contextmanager
    def open(self, method: str, path: str, query: Mapping[str, object] | None = None,
             body: bytes | None = None,
             headers: Mapping[str, str] | None = None) -> Iterator[http.client.HTTPResponse]:
        """A successful reply, still to be read. Entries of `query` that are None are left out."""
        self._settle()
        given = {key: _query_value(value) for key, value in (query or {}).items()
                 if value is not None}
        target = self._prefix + path + (f"?{urlencode(given)}" if given else "")
        try:
            with closing(self.link()) as link:
                link.connect()
                # The daemon refuses a large body without reading it, and its reply says why.
                with suppress(ConnectionError, ssl.SSLEOFError, ssl.SSLZeroReturnError):
                    link.request(method, target, body, {**self._headers, **(headers or {})})
                with link.getresponse() as reply:
                    if reply.status >= 300:
                        raise self._refusal(reply)
                    yield reply
        except ssl.SSLCertVerificationError as error:
            raise Unreachable(f"the certificate of {self.url} is not trusted "
                              f"({error.verify_message}); give its issuer's as ca_file") from error
        except TRANSPORT_ERRORS as error:
            raise Unreachable(f"cannot reach the daemon at {self.url}: {error}") from error

    def ask(self, method: str, path: str, query: Mapping[str, object] | None = None,
            body: bytes | None = None, headers: Mapping[str, str] | None = None) -> dict[str, Any]:
        with self.open(method, path, query, body, headers) as reply:
            text = reply.read()
        with suppress(ValueError):
            if isinstance(document := json.loads(text or b"{}"), dict):
                return document
        raise Unreachable(f"{self.url} does not answer in JSON; is that a tailopt daemon?")

    def _refusal(self, reply: http.client.HTTPResponse) -> Error:
        with suppress(ValueError):
            problem = json.loads(reply.read())
            if isinstance(problem, dict) and "detail" in problem:
                return Refused(reply.status, problem)
        return Unreachable(f"{self.url} answers with HTTP status {reply.status}, "
                           "and not as a tailopt daemon does")
