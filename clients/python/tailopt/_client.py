"""A client of the daemon's HTTP API."""

from __future__ import annotations

import json
import logging
import math
import os
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Iterable, Iterator, Mapping, Union
from urllib.parse import quote

from . import _private
from ._connection import Connection, Error, Refused, Unreachable
from ._encoding import Spec, encode
from ._frames import as_csv, is_table
from ._reports import Dataset, Iteration, Job, JobFailed, Run, build, read_job

JobOrId = Union[Job, str]

OWN_POOL = "python-"  # and a random name: where `optimize` serves its function
REPLY_SECONDS = 300
POLL_SECONDS = 20
RETRY_SECONDS = 0.25
logger = logging.getLogger("tailopt")


def _path(job: JobOrId, rest: str = "") -> str:
    return f"/v1/jobs/{quote(job if isinstance(job, str) else job.id, safe='')}{rest}"


def _events(lines: Iterable[bytes]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Server-sent events, as (type, data). One that is cut short is not given."""
    kind, data = "", ""
    for line in lines:
        name, _, value = line.decode(errors="replace").rstrip("\r\n").partition(":")
        if name == "event":
            kind = value.strip()
        elif name == "data":
            data += value
        elif not line.strip() and data:
            yield kind, json.loads(data)
            kind, data = "", ""


def pools_of(spec: Mapping[str, Any]) -> set[str]:
    terms = [spec["objective"], *(spec.get("constraints") or ())]
    links = [*(spec.get("simulators") or ()), *(term.get("model") for term in terms)]
    return {link["pool"] for link in links if isinstance(link, dict) and link.get("pool")}


class Outage:
    """Lets a caller that has already reached the daemon ride out its restart."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._deadline: float | None = -math.inf

    def end(self) -> None:
        self._deadline = None

    def endure(self, error: Unreachable) -> None:
        if self._deadline is None:
            self._deadline = time.monotonic() + self._seconds
        if time.monotonic() >= self._deadline:
            raise error
        time.sleep(RETRY_SECONDS)


class Client:
    """Runs jobs on a daemon. It keeps no connection open, and threads may share it.

    `url`, `token` and `ca_file` default to TAILOPT_URL, TAILOPT_TOKEN and TAILOPT_CA_FILE. If no
    daemon is named and none answers at the default address, it starts a private one. While waiting
    for a job, it gives a daemon that has gone `patience` seconds to come back. A spec is a dict,
    which may hold NumPy arrays, Series and DataFrames, or the path of a JSON file.
    """

    def __init__(self, url: str | None = None, *, token: str | None = None,
                 ca_file: str | os.PathLike[str] | None = None, patience: float = 60) -> None:
        self._daemon = Connection(url, token, ca_file, REPLY_SECONDS, may_start=True)
        self.patience = patience

    def run(self, spec: Spec) -> Job:
        """Submits a job and waits for it. Logs its warnings, and raises JobFailed if it fails."""
        return succeeded(self.wait(self._submit(spec)))

    def submit(self, spec: Spec, *, idempotency_key: str | None = None) -> Job:
        """Submitting the same spec with the same key again gives the same job."""
        return self._leave_running(self._submit(spec, idempotency_key))

    def _leave_running(self, job: Job) -> Job:
        if self._daemon.is_private:
            _private.stay()
        return job

    def _wake(self, job: Job) -> None:
        """A private daemon leaves the jobs that it finds at its start asleep."""
        if self._daemon.is_private and job.state == "queued":
            self._refuse_if_unserved(job)
            with suppress(Refused):
                self._resume(job, {})

    def _refuse_if_unserved(self, job: JobOrId) -> None:
        for pool in pools_of(self.spec(job)):
            key = job if isinstance(job, str) else job.id
            if re.fullmatch(OWN_POOL + "[0-9a-f]{32}", pool):
                advice = f"its function has gone; call optimize as before, with resume={key}"
            elif re.fullmatch(r"run-[0-9a-f]{32}(\.\d+)?", pool):
                advice = f"nothing runs its program; give the command `tailopt resume {key}`"
            else:
                continue
            if not self._daemon.ask("GET", f"/v1/pools/{pool}/workers")["workers"]:
                raise Error(f"job {key} cannot go on from here, since {advice}")

    def _submit(self, spec: Spec, idempotency_key: str | None = None) -> Job:
        headers = {"Idempotency-Key": idempotency_key} if idempotency_key else None
        return read_job(self._daemon.ask("POST", "/v1/jobs", None, encode(spec), headers))

    def check(self, spec: Spec) -> dict[str, Any]:
        """Validates a spec. The reply has its `warnings`, and the `spec` with its defaults."""
        return self._daemon.ask("POST", "/v1/jobs", {"dry_run": True}, encode(spec))

    def wait(self, job: JobOrId, timeout: float | None = None) -> Job:
        """The job once it has ended, however it ends. Raises TimeoutError after `timeout` s."""
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        outage = Outage(self.patience)
        seconds = 0.0
        while True:
            asked = time.monotonic()
            try:
                found = read_job(self._daemon.ask("GET", _path(job), {"wait": f"{seconds:.3f}"}))
                if found.ended:
                    return found
                outage.end()
                self._wake(found)
                # A paused job, or a daemon with many callers, may be answered for at once.
                time.sleep(max(0, asked + min(seconds, RETRY_SECONDS) - time.monotonic()))
            except Unreachable as error:
                outage.endure(error)
            seconds = min(POLL_SECONDS, deadline - time.monotonic())
            if seconds <= 0:
                raise TimeoutError(f"the job has not ended after {timeout} s, and goes on")

    def stream(self, job: JobOrId, after: int = 0) -> Iterator[Iteration]:
        """Each iteration after number `after`, once and as it happens, until the job ends."""
        outage = Outage(self.patience)
        while True:
            try:
                with self._daemon.open("GET", _path(job, "/events"), {"after": after}) as reply:
                    for kind, data in _events(reply):
                        outage.end()
                        if kind == "iteration":
                            after = data["iteration"]
                            yield build(Iteration, data)
                        elif kind == "job" and read_job(data).ended:
                            return
                        elif kind == "job":
                            self._wake(read_job(data))
                raise Unreachable(f"{self._daemon.url} has closed the job's event stream")
            except Unreachable as error:
                outage.endure(error)

    def job(self, job: JobOrId) -> Job:
        return read_job(self._daemon.ask("GET", _path(job)))

    def jobs(self, state: str | None = None) -> Iterator[Job]:
        """Newest first. Their results lack x, the variables and the constraints."""
        return map(read_job, self._pages("/v1/jobs", "jobs", state=state))

    def spec(self, job: JobOrId) -> dict[str, Any]:
        """With its defaults filled in, and without credentials."""
        return self._daemon.ask("GET", _path(job, "/spec"))

    def iterations(self, job: JobOrId, *, include_x: bool = False) -> list[Iteration]:
        rows = self._pages(_path(job, "/iterations"), "iterations",
                           include="x" if include_x else None)
        return [build(Iteration, row) for row in rows]

    def runs(self, job: JobOrId) -> list[Run]:
        """The runs of simulators that the job has paid for, failed ones too, in order."""
        return [build(Run, row) for row in self._pages(_path(job, "/runs"), "runs", limit=1000)]

    def runs_csv(self, job: JobOrId) -> str:
        """The same as a header and a line for each run, with a column for each number."""
        with self._daemon.open("GET", _path(job, "/runs"), {"format": "csv"}) as reply:
            return reply.read().decode()

    def pause(self, job: JobOrId) -> Job:
        return read_job(self._daemon.ask("POST", _path(job, "/pause")))

    def resume(self, job: JobOrId, **stop: float) -> Job:
        """Continues a job. New limits, such as max_evaluations=5000, extend an ended one."""
        self._refuse_if_unserved(job)
        if stop and self._daemon.is_private and self.job(job).state == "queued":
            self.pause(job)  # one that is asleep could take no new limits
        return self._leave_running(self._resume(job, stop))

    def _resume(self, job: JobOrId, stop: Mapping[str, float]) -> Job:
        body = encode({"stop": stop}) if stop else None
        return read_job(self._daemon.ask("POST", _path(job, "/resume"), None, body))

    def cancel(self, job: JobOrId) -> Job:
        return read_job(self._daemon.ask("POST", _path(job, "/cancel")))

    def delete(self, job: JobOrId) -> None:
        self._daemon.ask("DELETE", _path(job))

    def upload(self, file: str | os.PathLike[str] | bytes | Any, **options: object) -> Dataset:
        """Stores a CSV file, from its path or bytes, or a DataFrame.

        Options are like decimal="comma".
        """
        if is_table(file):
            file = as_csv(file)
        if not isinstance(file, bytes):
            options.setdefault("name", Path(file).name)
            file = Path(file).read_bytes()
        dataset = build(Dataset, self._daemon.ask("POST", "/v1/datasets", options, file))
        for warning in dataset.warnings:
            logger.warning("%s", warning)
        return dataset

    def delete_dataset(self, dataset: Dataset | str) -> None:
        key = dataset if isinstance(dataset, str) else dataset.id
        self._daemon.ask("DELETE", f"/v1/datasets/{quote(key, safe='')}")

    def _pages(self, path: str, key: str, **query: object) -> Iterator[dict[str, Any]]:
        while True:
            page = self._daemon.ask("GET", path, query)
            yield from page[key]
            query["after"] = page["next"]
            if page["next"] is None or not page[key]:
                return


def succeeded(job: Job) -> Job:
    for warning in job.warnings:
        logger.warning("%s", warning)
    if job.state != "succeeded":
        raise JobFailed(job)
    return job
