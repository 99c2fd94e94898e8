"""From the arguments of `optimize` to a spec's simulator and formulas."""

from __future__ import annotations

import numbers
from typing import Any, Mapping, Sequence, Union

from ._client import Client, JobOrId
from ._model import Message
from ._outputs import Sizes, read_declared
from ._reports import Job
from ._signature import Signature
from ._simulator import SERVICES

Block = Mapping[str, Any]
Inputs = Union[Mapping[str, Union[str, float]], Sequence[str]]
Reuse = Union[JobOrId, int, Sequence[Union[JobOrId, int]]]


def block_names(variables: Sequence[Block], uncertainty: Sequence[Block]) -> list[str]:
    """What is not a list of blocks is left for the daemon to refuse."""
    return [block.get("name") or default
            for blocks, default in ((variables, "x"), (uncertainty, "xi"))
            if isinstance(blocks, Sequence) for block in blocks if isinstance(block, Mapping)]


def is_simulator(signature: Signature, blocks: list[str]) -> bool:
    """Only where it is certain that the function cannot serve as function(x, xi)."""
    if signature.returns_dict():
        return True
    inputs = {name for name in signature.names if name in blocks}
    return bool(inputs) and not signature.fits_x_and_xi()


def input_formulas(signature: Signature, given: Inputs | None, blocks: list[str]) -> dict[str, str]:
    """A parameter gets its formula in `given`, or else the block of its name, or its default."""
    if given is not None and not isinstance(given, Mapping):
        return {name: name for name in ([given] if isinstance(given, str) else given)}
    formulas = {name: name for name in signature.names if name in blocks}
    if signature.is_open and given is None:
        formulas.update((name, name) for name in blocks)
    for name, formula in (given or {}).items():
        formulas[name] = repr(float(formula)) if isinstance(formula, numbers.Real) else str(formula)
    for name in signature.required:
        if name not in formulas and name not in SERVICES:
            raise TypeError(f"the parameter {name} is none of the blocks {blocks}; rename it, or "
                            f'give it a formula, as in inputs={{"{name}": "..."}}')
    return {name: formulas[name] for name in [*signature.names, *formulas] if name in formulas}


def with_model(term: Block) -> Message:
    """A formula may stand for a term's model, as its "formula" or as its "model"."""
    written = dict(term)
    if "formula" in written and "model" not in written:
        written["model"] = {key: written.pop(key) for key in ("formula", "constants")
                            if key in written}
    elif isinstance(written.get("model"), str):
        written["model"] = {"formula": written["model"]}
    return written


def read_objective(objective: str | Block | None, risk: Block | None, sense: str) -> Message:
    """It has no model if none is given."""
    if not isinstance(objective, (str, Mapping, type(None))):
        raise TypeError("objective must be a formula over the simulator's outputs, or a dict")
    term = with_model({"model": objective} if isinstance(objective, str) else objective or {})
    if (risk is not None and "risk" in term) or (sense != "minimize" and "sense" in term):
        raise TypeError("give risk and sense either as arguments or within the objective")
    return {"risk": risk, "sense": sense, **term}


def default_objective(outputs: Sizes) -> Message:
    if len(outputs) > 1 and "objective" not in outputs:
        raise TypeError(f"the function has the outputs {list(outputs)}; say what to optimise, as "
                        f'in objective="{next(iter(outputs))}"')
    return {"formula": "objective" if "objective" in outputs else next(iter(outputs))}


def job_ids(reuse: Reuse) -> list[str]:
    jobs = [reuse] if isinstance(reuse, (Job, str, int)) else reuse
    return [job.id if isinstance(job, Job) else str(job) for job in jobs]


def outputs_in(client: Client, job: str, name: str) -> Sizes | None:
    """Those that an earlier job gave its simulator of this name."""
    for simulator in client.spec(job).get("simulators") or ():
        if simulator["name"] == name:
            return read_declared(simulator["outputs"])
    return None
