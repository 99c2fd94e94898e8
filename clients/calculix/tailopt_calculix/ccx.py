"""One static CalculiX run: write the deck, run ccx, and check what it leaves."""

import os
import re
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Iterator

import numpy as np

from .elements import Floats, Integers

TIMEOUT_SECONDS = 3600
NEGLIGIBLE_LOAD = 1e-100  # below this, the energy may underflow to 0
# ccx prints xx, yy, zz, xy, xz, yz.
_TENSOR = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])


class SolverError(RuntimeError):
    """CalculiX gave no result that can be trusted."""


@dataclass(frozen=True)
class Solid:
    """A body of C3D20R elements. Nodes count from 0."""

    positions: Floats  # [node, 3]
    bricks: Integers  # [element, 20]
    pinned: Integers  # nodes that do not move
    opposed: Integers  # [pair, 2]: nodes that move by opposite amounts
    loads: Floats  # [node], along z
    young: float
    poisson: float


@dataclass(frozen=True)
class Solution:
    energy: float
    displacements: Floats  # [node, 3]
    stresses: Floats | None  # [element, point, 3, 3]


def _number(value: float) -> str:
    """ccx silently reads only 20 characters of a number."""
    return f"{value:.12e}"


def _deck(solid: Solid, with_stresses: bool) -> Iterator[str]:
    yield "*NODE,NSET=NALL"
    for node, position in enumerate(solid.positions.tolist(), 1):
        yield f"{node}," + ",".join(map(_number, position))
    yield "*ELEMENT,TYPE=C3D20R,ELSET=EALL"
    for element, nodes in enumerate((solid.bricks + 1).tolist(), 1):
        yield ",".join(map(str, [element, *nodes[:15]])) + ","
        yield ",".join(map(str, nodes[15:]))
    yield "*BOUNDARY"
    yield from (f"{node},1,3" for node in solid.pinned + 1)
    yield "*EQUATION"
    for first, second in solid.opposed + 1:
        yield from (f"2\n{first},{axis},1.,{second},{axis},1." for axis in (1, 2, 3))
    yield f"*MATERIAL,NAME=STEEL\n*ELASTIC\n{_number(solid.young)},{_number(solid.poisson)}"
    yield "*SOLID SECTION,ELSET=EALL,MATERIAL=STEEL"
    yield "*STEP\n*STATIC\n*CLOAD"
    for node, load in enumerate(solid.loads.tolist(), 1):
        if load:
            yield f"{node},3,{_number(load)}"
    yield "*NODE PRINT,NSET=NALL\nU"
    if with_stresses:
        yield "*EL PRINT,ELSET=EALL\nS"
    yield "*END STEP\n"


def _run(program: str, folder: Path) -> str:
    """Returns the printed results. ccx exits 0 after several failures, so its log decides."""
    # One thread keeps the result a function of the deck.
    environment = {name: value for name, value in os.environ.items() if "CCX_NPROC" not in name}
    environment.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    try:
        run = subprocess.run(
            [program, "-i", "job"], cwd=folder, env=environment, timeout=TIMEOUT_SECONDS,
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
            errors="replace")
    except subprocess.TimeoutExpired:
        raise SolverError(f"ccx took more than {TIMEOUT_SECONDS} s") from None
    log = " ".join(run.stdout.split())
    # An unknown keyword is only a warning, and the run goes on without it.
    complaint = re.search(r"\*(ERROR|WARNING).{0,200}", log)
    if complaint:
        raise SolverError(f"ccx reported {complaint[0]}")
    results = folder / "job.dat"
    if run.returncode != 0 or "Job finished" not in log or not results.exists():
        raise SolverError(f"ccx did not finish (exit status {run.returncode}): {log[-200:]}")
    return results.read_text(errors="replace")


def _table(results: str, title: str, rows: int, columns: int) -> Floats:
    found = re.search(rf"^ {title} .*\n((?:[ \d].*\n|\n)*?)(?= [a-z]|\Z)", results, re.MULTILINE)
    # Fortran drops the E before an exponent of three digits.
    words = re.sub(r"(?<=\d)(?=[-+]\d{3}\b)", "E", found[1]).split() if found else []
    try:
        table = np.array(words, dtype=float).reshape(rows, columns)
    except ValueError:
        raise SolverError(f"the {title} from ccx are missing or incomplete") from None
    if not np.isfinite(table).all():
        raise SolverError(f"the {title} from ccx are not finite")
    return table


def solve(solid: Solid, with_stresses: bool, program: str) -> Solution:
    """Runs in a fresh folder, since a failed run leaves an earlier run's files in place."""
    with tempfile.TemporaryDirectory(prefix="tailopt-calculix-") as name:
        folder = Path(name)
        (folder / "job.inp").write_text("\n".join(_deck(solid, with_stresses)))
        results = _run(program, folder)
    displacements = _table(results, "displacements", len(solid.positions), 4)[:, 1:]
    energy = float((solid.loads * displacements[:, 2]).sum()) / 2
    if abs(displacements).max() > np.ptp(solid.positions):
        raise SolverError(f"ccx moved a node by {abs(displacements).max():.3g} m, more than the "
                          "body's size: its supports or its stiffness do not hold it")
    if abs(solid.loads).max() > NEGLIGIBLE_LOAD and not energy > 0:
        raise SolverError(f"the strain energy from ccx is {energy:g} J under a load")
    stresses = None
    if with_stresses:
        table = _table(results, "stresses", 8 * len(solid.bricks), 8)
        stresses = table[:, 2:][:, _TENSOR].reshape(-1, 8, 3, 3)
    return Solution(energy, displacements, stresses)
