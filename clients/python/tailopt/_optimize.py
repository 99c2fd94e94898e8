"""Optimising a local function, by serving it to the daemon for as long as the job runs."""

from __future__ import annotations

import secrets
from contextlib import suppress
from typing import Any, Mapping, Sequence

from ._client import Client, succeeded
from ._connection import Error
from ._model import Function
from ._pool import format_url
from ._reports import Job
from ._worker import Worker

Block = Mapping[str, Any]


def optimize(function: Function, variables: Sequence[Block], uncertainty: Sequence[Block], *,
             risk: Block | None = None, sense: str = "minimize", constraints: Sequence[Block] = (),
             gradients: bool = False, concurrency: int = 1, host: str = "127.0.0.1",
             client: Client | None = None, **fields: Any) -> Job:
    """Finds the x with the least risk of `function(x, xi)`, and returns the job that did.

    The function is as for `Worker`, and so is one given as a constraint's "model". `fields` are
    more fields of the spec, such as stop and seed. `host` is this machine's address as the daemon
    sees it. Raises JobFailed if the job fails, and cancels the job if it is interrupted.
    """
    client = client or Client()
    outputs = {"objective": function}
    outputs.update((f"constraint {index}", constraint["model"])
                   for index, constraint in enumerate(constraints)
                   if callable(constraint.get("model")))
    token = secrets.token_urlsafe()

    def spec_for(url: str) -> dict[str, Any]:
        def model(output: str) -> dict[str, Any]:
            return {"type": "remote", "urls": [url], "token": token, "output": output}

        served = [{**constraint, "model": model(f"constraint {index}")}
                  if callable(constraint.get("model")) else constraint
                  for index, constraint in enumerate(constraints)]
        return {"name": getattr(function, "__name__", ""), **fields, "variables": variables,
                "uncertainty": uncertainty, "constraints": served,
                "objective": {"model": model("objective"), "risk": risk, "sense": sense}}

    # The daemon works out the sizes, which may come from a dataset. A check contacts no worker.
    filled = client.check(spec_for(format_url(host, 80)))["spec"]
    n, d = (sum(int(block["size"]) for block in filled[key])
            for key in ("variables", "uncertainty"))
    with Worker(outputs, n, d, gradients=gradients, concurrency=concurrency, host=host,
                token=token) as worker:
        job = client.submit(spec_for(worker.url))
        try:
            job = client.wait(job)
        except BaseException:
            with suppress(Error):
                client.cancel(job)
            raise
    return succeeded(job)
