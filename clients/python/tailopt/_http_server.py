"""The HTTP side of a worker."""

from __future__ import annotations

import hmac
import json
import selectors
import socket
import socketserver
import sys
import time
from http.server import BaseHTTPRequestHandler
from typing import Any, Callable, Collection, Mapping

from ._failures import BadRequest
from ._model import Message
from ._turns import Turns

Route = Callable[[Any, Callable[[], bool]], Message]

MAX_BODY = 64 << 20
CHECK_SECONDS = 0.05  # between looks at whether the caller still waits


class Server(socketserver.ThreadingTCPServer):
    """Answers on many threads, but evaluates only on those that have a turn."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = socket.SOMAXCONN

    def __init__(self, host: str, port: int, routes: Mapping[str, Route], description: Message,
                 token: str | None, turns: Turns) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.routes = routes
        self.description = description
        self.authorization = None if token is None else f"Bearer {token}".encode()
        self.turns = turns
        super().__init__((host, port), _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        # A daemon hangs up whenever a job is paused or another worker was quicker.
        if not isinstance(sys.exc_info()[1], (ConnectionError, socket.timeout)):
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 300
    _next_check = 0.0

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def do_GET(self) -> None:
        if self._admit(["/v1/model"]):
            self._reply(200, self.server.description)

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        if not length.isdecimal():
            self._refuse(411, "the request needs a Content-Length")
        elif len(length) > 18 or int(length) > MAX_BODY:
            self._refuse(413, f"a request may have at most {MAX_BODY} bytes")
        elif self._admit(self.server.routes):
            self._evaluate(self.rfile.read(int(length)))
        else:
            self._discard(int(length))

    def _admit(self, paths: Collection[str]) -> bool:
        wanted = self.server.authorization
        given = self.headers.get("Authorization", "").encode()
        if "Origin" in self.headers:  # any web page can post to loopback
            self._refuse(403, "requests from browsers are refused")
        elif wanted is not None and not hmac.compare_digest(given, wanted):
            self._refuse(401, "this worker needs its bearer token")
        elif self.path not in paths:
            posts = " and POST ".join(self.server.routes)
            self._refuse(404, f"this worker answers GET /v1/model and POST {posts}")
        else:
            return True
        return False

    def _discard(self, length: int) -> None:
        """Closing with a body unread would reset the connection, and lose the refusal."""
        while length > 0 and (piece := self.rfile.read(min(length, 1 << 16))):
            length -= len(piece)

    def _evaluate(self, body: bytes) -> None:
        try:
            request = json.loads(body)
            with self.server.turns.take():
                reply = self.server.routes[self.path](request, self._abandoned)
        except (BadRequest, ValueError, OverflowError, RecursionError) as error:
            self._refuse(400, str(error))
        else:
            self._reply(200, reply)

    def _abandoned(self) -> bool:
        now = time.monotonic()
        if now < self._next_check:
            return False
        self._next_check = now + CHECK_SECONDS
        with selectors.DefaultSelector() as selector:
            selector.register(self.connection, selectors.EVENT_READ)
            return bool(selector.select(0)) and not self.connection.recv(1, socket.MSG_PEEK)

    def _refuse(self, status: int, reason: str) -> None:
        self.close_connection = True
        self._reply(status, {"error": reason})

    def _reply(self, status: int, message: Message) -> None:
        body = json.dumps(message, separators=(",", ":")).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        if status == 401:
            self.send_header("WWW-Authenticate", "Bearer")
        if self.close_connection:
            self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(body)
