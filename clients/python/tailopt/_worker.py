"""A Python function as a worker."""

from __future__ import annotations

import os
import signal
import threading
import time
from contextlib import ExitStack, suppress
from typing import Any, Iterable, Mapping

from ._http_server import Route, Server
from ._model import Function, Message, Model
from ._outputs import Outputs
from ._pool import Membership, format_url
from ._simulator import Simulator
from ._turns import Turns


def _check_options(concurrency: int, max_batch: int | None, gradient_cost: float | None,
                   timeout_seconds: float | None, token: str | None) -> None:
    if concurrency < 1 or (max_batch is not None and max_batch < 1):
        raise ValueError("concurrency and max_batch must be at least 1")
    if gradient_cost is not None and not 0 <= gradient_cost < float("inf"):
        raise ValueError("gradient_cost must be finite and at least 0")
    if timeout_seconds is not None and not timeout_seconds > 0:
        raise ValueError("timeout_seconds must be above 0")
    if token == "":
        raise ValueError("the token is empty")


def _combined(descriptions: list[Message]) -> Message:
    """One description serves both routes, so it lists the outputs of each."""
    outputs: dict[str, Any] = {}
    combined: Message = {}
    for description in descriptions:
        combined.update(description)
        outputs.update((entry if isinstance(entry, str) else entry["name"], entry)
                       for entry in description.get("outputs", ()))
    return {**combined, "outputs": list(outputs.values())} if outputs else combined


class Worker:
    """Serves a function from background threads, until it is closed.

    A simulator is a function whose parameters are its inputs, and which returns a dict of outputs,
    each a number or an array. With `gradients` it returns the pair (outputs, gradients), where
    gradients[output][input] is a derivative. A parameter called `seed` gets the run's seed.
    `inputs` names the inputs if the parameters do not, and `outputs` says which are to be sent.

    Given `variables` and `random`, the function is `function(x, xi)` instead, on lists of that many
    floats; xi is empty when a deterministic output is asked for. It returns a number or, with
    `gradients`, the pair (value, gradient). A dict of functions serves several outputs, of which
    the first is the default, and a `simulator` may be served beside them.

    An exception fails that one run. A parameter called `gradient` is told whether gradients are
    needed, and one called `config` gets the job's config.

    `concurrency` calls run at once, on threads; a request that has taken `timeout_seconds` is left
    to itself, and stops counting. `max_batch` bounds the runs in a request, and `gradient_cost` is
    what a gradient adds to a value, in values. Port 0 picks a free port. With a `token`, callers
    must send it as a bearer token.
    """

    def __init__(self, function: Function | Mapping[str, Function] | Simulator,
                 variables: int | None = None, random: int | None = None, *,
                 inputs: Iterable[str] | None = None, outputs: Outputs | None = None,
                 simulator: Function | Simulator | None = None, gradients: bool = False,
                 name: str | None = None, host: str = "127.0.0.1", port: int = 0,
                 token: str | None = None, concurrency: int = 1, max_batch: int | None = None,
                 gradient_cost: float | None = None, timeout_seconds: float | None = None) -> None:
        _check_options(concurrency, max_batch, gradient_cost, timeout_seconds, token)
        served: dict[str, Model | Simulator] = {}
        if variables is not None and random is not None and not isinstance(function, Simulator):
            functions = function if isinstance(function, Mapping) else {"value": function}
            served["/v1/evaluate"] = Model(functions, variables, random, gradients)
        elif (variables, random, simulator) == (None,) * 3 and not isinstance(function, Mapping):
            simulator = function
        else:
            raise TypeError("functions of (x, xi) need both `variables` and `random`")
        if simulator is not None:
            served["/v1/runs"] = (simulator if isinstance(simulator, Simulator)
                                  else Simulator(simulator, inputs, outputs, gradients))
        elif inputs is not None or outputs is not None:
            raise TypeError("`inputs` and `outputs` are for a simulator, which takes no sizes")
        hints = {"concurrency": concurrency, "max_batch": max_batch, "gradient_cost": gradient_cost}
        description = {"name": name or getattr(function, "__name__", "model"),
                       **_combined([each.describe() for each in served.values()]),
                       **{key: value for key, value in hints.items() if value is not None}}
        routes: dict[str, Route] = {path: each.answer for path, each in served.items()}
        self._server = Server(host, port, routes, description, token,
                              Turns(concurrency, timeout_seconds))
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


def serve(function: Function | Mapping[str, Function], variables: int | None = None,
          random: int | None = None, *, pool: str | None = None, **options: Any) -> None:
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
