"""A Python function as a worker."""

from __future__ import annotations

import os
import signal
import threading
import time
from contextlib import ExitStack, suppress
from typing import Any, Mapping

from ._http_server import Server
from ._model import Function, Model
from ._pool import Membership, format_url


class Worker:
    """Serves `function(x, xi)` from background threads, until it is closed.

    x has `variables` entries and xi has `random`; both are lists of floats, and xi is empty when a
    deterministic output is asked for. The function returns a number or, with `gradients`, the pair
    (value, gradient). An exception fails that one sample. A function with a parameter called
    `gradient` is told whether the gradient is needed, and one with a parameter called `config`
    gets the job's config. A dict of functions serves several outputs; the first is the default.

    `concurrency` calls run at once, on threads. `max_batch` bounds the samples in a request, and
    `gradient_cost` is what a gradient adds to a value, in values. Port 0 picks a free port. With a
    `token`, callers must send it as a bearer token.
    """

    def __init__(self, function: Function | Mapping[str, Function], variables: int, random: int, *,
                 gradients: bool = False, name: str | None = None, host: str = "127.0.0.1",
                 port: int = 0, token: str | None = None, concurrency: int = 1,
                 max_batch: int | None = None, gradient_cost: float | None = None) -> None:
        if concurrency < 1 or (max_batch is not None and max_batch < 1):
            raise ValueError("concurrency and max_batch must be at least 1")
        if gradient_cost is not None and not 0 <= gradient_cost < float("inf"):
            raise ValueError("gradient_cost must be finite and at least 0")
        if token == "":
            raise ValueError("the token is empty")
        outputs = function if isinstance(function, Mapping) else {"value": function}
        model = Model(outputs, variables, random, gradients)
        hints = {"concurrency": concurrency, "max_batch": max_batch, "gradient_cost": gradient_cost}
        description = {"name": name or getattr(function, "__name__", "model"), **model.describe(),
                       **{key: value for key, value in hints.items() if value is not None}}
        self._server = Server(host, port, model, description, token)
        self.url = format_url(host or "0.0.0.0", self._server.socket.getsockname()[1])
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def close(self) -> None:
        """Stops taking requests."""
        self._server.shutdown()
        self._server.server_close()

    def __enter__(self) -> Worker:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def serve(function: Function | Mapping[str, Function], variables: int, random: int, *,
          pool: str | None = None, **options: Any) -> None:
    """Runs a `Worker` with these options until SIGINT or SIGTERM, after printing its URL.

    The token defaults to TAILOPT_WORKER_TOKEN. With `pool`, the worker stays a member of that pool
    on the daemon that TAILOPT_URL, TAILOPT_TOKEN and TAILOPT_CA_FILE describe.
    """
    token = options.setdefault("token", os.environ.get("TAILOPT_WORKER_TOKEN") or None)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, earlier)
        worker = stack.enter_context(Worker(function, variables, random, **options))
        if pool is not None:
            stack.enter_context(Membership(pool, worker.url, worker_token=token))
        print(f"listening on {worker.url}", flush=True)
        while True:
            time.sleep(1)
