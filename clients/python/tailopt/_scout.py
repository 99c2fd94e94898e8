"""Learning a simulator's outputs from a run that its job needs anyway.

A spec must name the outputs, and only a call shows them. So a scout goes first: a job with the same
variables, uncertainty and seed, and hence the same first run, whose objective is a stand-in. It is
deleted as soon as a run succeeds. The real job then asks for that run, gets the reply that was
kept, and counts and stores it like any other.
"""

from __future__ import annotations

import dataclasses
import json
import threading
import time
from contextlib import suppress
from typing import Any

from ._client import Client, Outage
from ._connection import Error, Refused, Unreachable
from ._model import Function, Message
from ._outputs import Outputs, Sizes, size_of
from ._reports import JobFailed
from ._simulator import Call, Simulator

STAND_IN = "_outputs_not_yet_known"
POLL_SECONDS = 0.25
PATIENCE_SECONDS = 10  # for a cancelled scout to end


def _key(call: Call) -> str:
    return json.dumps([call.inputs, call.seed], sort_keys=True)


class ScoutedSimulator(Simulator):
    """While `scouting`, it keeps its replies, and holds back the first that has outputs."""

    def __init__(self, function: Function, inputs: list[str], outputs: Outputs | None,
                 gradients: bool) -> None:
        super().__init__(function, inputs, outputs, gradients)
        self.scouting = False
        self.first_seconds = 0.0
        self._kept: dict[str, list[Message]] = {}
        self._lock = threading.Lock()
        self._learnt = threading.Event()
        self._released = threading.Event()

    @property
    def unclaimed(self) -> int:
        """The runs that were made for the scout, and that the job has not asked for."""
        return sum(map(len, self._kept.values()))

    def run(self, call: Call) -> Message:
        if self.scouting:
            return self._run_for_scout(call)
        with self._lock:
            kept = self._kept.get(_key(call)) if self.unclaimed else None
            reply = kept.pop(0) if kept else None
        return reply or super().run(call)

    def _run_for_scout(self, call: Call) -> Message:
        if not self._learnt.is_set():
            began = time.monotonic()
            reply = super().run(dataclasses.replace(call, gradient=self._gradients))
            with self._lock:
                self._kept.setdefault(_key(call), []).append(reply)
                if "error" in reply:
                    return reply
                if not self._learnt.is_set():
                    self.first_seconds = time.monotonic() - began
                    self._outputs = {name: size_of(it) for name, it in reply["outputs"].items()}
                    self._learnt.set()
        self._released.wait()
        raise ConnectionError("the scout is over")

    def learn_outputs(self, client: Client, spec: Message) -> Sizes:
        """`spec` is the job's, with the output STAND_IN. A scout that fails is left to be seen."""
        _check_all_but_formulas(client, spec)
        self.scouting = True
        scout = client._submit({
            **spec, "objective": {**spec["objective"], "model": {"formula": STAND_IN}},
            "constraints": [each for each in spec["constraints"] if "model" not in each]})
        try:
            outage = Outage(client.patience)
            outage.end()
            while not scout.ended and not self._learnt.wait(POLL_SECONDS):
                try:
                    scout = client.job(scout)
                    outage.end()
                except Unreachable as error:
                    outage.endure(error)
        finally:
            if not scout.ended:
                with suppress(Error, TimeoutError):
                    client.delete(client.wait(client.cancel(scout), PATIENCE_SECONDS))
            self.scouting = False
            self._released.set()
        if self._outputs is not None:
            return self._outputs
        if scout.state != "succeeded":
            raise JobFailed(scout)
        raise Error(f"job {scout.id} ended ({scout.result.stop_reason}) before a run gave outputs")


def _check_all_but_formulas(client: Client, spec: Message) -> None:
    """Nothing is spent on a spec that would be refused whatever the outputs are."""
    try:
        client.check(spec)
    except Refused as refusal:
        faults: list[Any] = [{"pointer": pointer, "detail": detail}
                             for pointer, detail in refusal.errors.items()
                             if not pointer.endswith("/model/formula")]
        if faults or not refusal.errors:
            raise Refused(refusal.status, {**refusal.args[1], "errors": faults}) from None
