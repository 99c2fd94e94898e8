"""Optimising a local function, by serving it to the daemon for as long as the job runs."""

from __future__ import annotations

import logging
import secrets
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Sequence

from ._client import OWN_POOL, Client, JobOrId, pools_of, succeeded
from ._connection import Error
from ._coupling import (Block, Inputs, Reuse, block_names, default_objective, input_formulas,
                        is_simulator, job_ids, outputs_in, read_objective, with_model)
from ._model import Function, Message
from ._outputs import Outputs, Sizes, read_declared, write_declared
from ._pool import OwnMembership, format_url
from ._reports import Job
from ._scout import STAND_IN, ScoutedSimulator
from ._signature import Signature, name_of
from ._worker import Worker

SIMULATOR_FIELDS = ("timeout_seconds", "retries", "wait_seconds", "drop_failures", "config")
WORKER_OPTIONS = ("max_batch", "gradient_cost")
QUICK_SECONDS = 0.1  # a slower run gains nothing from sharing a request
logger = logging.getLogger("tailopt")


@dataclass
class _Plan:
    """A job whose worker has no address yet."""

    client: Client
    fields: Message  # of the spec; a term's model may be a function of (x, xi)
    link: Message  # the fields of each simulator or remote model, but for its URL
    options: Message  # of the Worker
    earlier: str | None  # the job that it takes up
    simulator: Message | None = None

    def functions(self) -> dict[str, Function]:
        return {name: term["model"] for name, term in self._terms() if callable(term.get("model"))}

    def _terms(self) -> list[tuple[str, Message]]:
        return [("objective", self.fields["objective"]),
                *((f"constraint {k}", term) for k, term in enumerate(self.fields["constraints"]))]

    def spec(self, url: str) -> Message:
        return self._spec_with({**self.link, "urls": [url], "token": self.options["token"]})

    def _spec_with(self, link: Message) -> Message:
        objective, *constraints = (
            {**term, "model": {"type": "remote", **link, "output": name}}
            if callable(term.get("model")) else term for name, term in self._terms())
        spec = {**self.fields, "objective": objective, "constraints": constraints}
        if self.simulator is not None:
            spec["simulators"] = [{**link, **self.simulator}, *self.fields.get("simulators", ())]
        return spec

    def start_worker(self, simulator: ScoutedSimulator | None) -> Worker:
        # The daemon works out the sizes, which may come from a dataset. A check contacts no worker.
        filled = self.client.check(self.spec(format_url(self.options["host"], 80)))["spec"]
        n, d = (sum(int(block["size"]) for block in filled[key])
                for key in ("variables", "uncertainty"))
        if simulator is not None and not self.functions():
            return Worker(simulator, **self.options)
        return Worker(self.functions(), n, d, simulator=simulator, **self.options)

    def _own_pool(self) -> str:
        """A job finds its worker through a pool, so that a later worker can take it up."""
        if self.earlier is None:
            return OWN_POOL + secrets.token_hex(16)
        stored = self.client.spec(self.earlier)
        pool = min((name for name in pools_of(stored) if name.startswith(OWN_POOL)), default="none")
        stated = self.client.check(self._spec_with({**self.link, "pool": pool}))["spec"]
        for key in sorted({*stored, *stated} - {"name", "stop"}):
            if stored.get(key) != stated.get(key):
                raise ValueError(f"job {self.earlier} differs from this call in its {key}, so it "
                                 "cannot be resumed by it")
        return pool

    def _start_job(self, pool: str) -> Job:
        if self.earlier is None:
            return self.client._submit(self._spec_with({**self.link, "pool": pool}))
        if not self.client.job(self.earlier).ended:
            self.client.pause(self.earlier)  # or it could take no new limits
        return self.client._resume(self.earlier, self.fields.get("stop") or {})

    def run(self, simulator: ScoutedSimulator | None = None) -> Job:
        pool = self._own_pool()
        with self.start_worker(simulator) as worker, OwnMembership(
                self.client._daemon, pool, worker.url, self.options["token"]):
            job = self._start_job(pool)
            try:
                job = self.client.wait(job)
            except BaseException:
                with suppress(Error):
                    self.client.cancel(job)
                raise
            finally:
                if _has_more_to_do(job):
                    _advise(job, has_runs=simulator is not None)
        return job


def _advise(job: Job, has_runs: bool) -> None:
    logger.warning("to go on with job %s, call optimize as before, with resume=%s%s%s",
                   job.id, job.id, " and a wider stop" if job.state == "succeeded" else "",
                   f"; a changed problem gets its runs with reuse={job.id}" if has_runs else "")


def _has_more_to_do(job: Job) -> bool:
    return job.state != "succeeded" or (job.result.stop_reason or "").startswith("max_")


def _scout(plan: _Plan, entry: Message, simulator: ScoutedSimulator) -> Sizes:
    entry["outputs"] = [STAND_IN]
    options: Message = {**plan.options, "concurrency": 1}
    with Worker(simulator, **options) as worker:
        spec = plan.spec(worker.url)
        spec["objective"] = {"model": {"formula": STAND_IN}, **spec["objective"]}
        outputs = simulator.learn_outputs(plan.client, spec)
    # The kept reply comes at once, and must not make the daemon take the function for a quick one.
    if simulator.first_seconds > QUICK_SECONDS:
        plan.options["max_batch"] = 1
    return outputs


def _run_simulator(plan: _Plan, function: Function, formulas: dict[str, str],
                   outputs: Outputs | None, seeded: bool | None, reuse: list[str]) -> Job:
    takes_seed = "seed" in Signature(function).names and "seed" not in formulas
    if seeded and not takes_seed:
        raise TypeError("seeded=True needs a parameter called seed, which no block or input fills")
    name = plan.options["name"] = name_of(function, "simulator")
    entry = plan.simulator = {"name": name, "inputs": formulas, "reuse": reuse or None,
                              "seeded": takes_seed if seeded is None else seeded}
    sizes = None if outputs is None else read_declared(outputs)
    if sizes is None and (known := plan.earlier or (reuse and reuse[-1])):
        sizes = outputs_in(plan.client, known, name)
        if sizes and STAND_IN in sizes:
            raise ValueError(f"job {known} has no run that gave outputs; leave it out of reuse")
    declared = None if sizes is None else write_declared({key: n or 1 for key, n in sizes.items()})
    simulator = ScoutedSimulator(function, list(formulas), declared, plan.options["gradients"])
    sizes = sizes or _scout(plan, entry, simulator)
    entry["outputs"] = write_declared(sizes)
    try:
        if "model" not in plan.fields["objective"]:
            plan.fields["objective"]["model"] = default_objective(sizes)
        return plan.run(simulator)
    finally:
        if simulator.unclaimed:
            logger.warning("no job keeps %d of the calls that showed the function's outputs; spare "
                           "them with outputs=%s", simulator.unclaimed, sizes)


def optimize(function: Function, variables: Sequence[Block], uncertainty: Sequence[Block] = (), *,
             objective: str | Block | None = None, risk: Block | None = None,
             sense: str = "minimize", constraints: Sequence[Block] = (),
             inputs: Inputs | None = None, outputs: Outputs | None = None,
             seeded: bool | None = None, reuse: Reuse = (), resume: JobOrId | int | None = None,
             gradients: bool = False, concurrency: int = 1, host: str = "127.0.0.1",
             client: Client | None = None, **fields: Any) -> Job:
    """Finds the design with the least risk, and returns the job that did.

    The function is as for `Worker`. A simulator's parameters get the blocks of the same names, or
    the formulas in `inputs`; `objective` and the constraints are formulas over its outputs and the
    blocks. `outputs` are learnt from the job's first run if they are not given. `reuse` names jobs
    whose runs need not be paid for again. Any other function of two parameters is the objective
    `function(x, xi)`, and a constraint's "model" may be such a function too. `resume` names a job
    of the same call that was interrupted or stopped early, and goes on with it under `stop`.

    `fields` are timeout_seconds, retries, wait_seconds, drop_failures and config, for the
    simulator; max_batch and gradient_cost, for its worker; and fields of the spec, such as stop and
    seed. `host` is this machine's address as the daemon sees it. Raises JobFailed if the job fails,
    and cancels the job if it is interrupted.
    """
    token = secrets.token_urlsafe()
    link: Message = {key: fields.pop(key) for key in SIMULATOR_FIELDS if key in fields}
    options = {"gradients": gradients, "concurrency": concurrency, "host": host, "token": token,
               "timeout_seconds": link.get("timeout_seconds"),
               **{key: fields.pop(key) for key in WORKER_OPTIONS if key in fields}}
    spec: Message = {"name": getattr(function, "__name__", ""), **fields, "variables": variables,
                     "uncertainty": uncertainty,
                     "objective": read_objective(objective, risk, sense),
                     "constraints": [with_model(constraint) for constraint in constraints]}
    plan = _Plan(client or Client(), spec, link, options,
                 None if resume is None else job_ids(resume)[0])
    signature, blocks = Signature(function), block_names(variables, uncertainty)
    earlier = job_ids(reuse or ())
    if any(each is not None for each in (objective, inputs, outputs)) or seeded or is_simulator(
            signature, blocks):
        formulas = input_formulas(signature, inputs, blocks)
        return succeeded(_run_simulator(plan, function, formulas, outputs, seeded, earlier))
    if earlier:
        raise TypeError("reuse needs a simulator, which has named parameters and returns a dict; "
                        "if this function is one, give an objective")
    spec["objective"]["model"] = function
    job = plan.run()
    if job.state == "failed" and set(signature.names) & set(blocks) - {"x", "xi"}:
        logger.warning("the function was called as function(x, xi), on two lists; to have the "
                       'blocks passed by name, give an objective, such as objective="value"')
    return succeeded(job)
