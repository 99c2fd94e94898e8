"""Serves the strain energy and the area of the steel shell, with gradients, from CalculiX."""

import argparse
import re
import shutil
import sys
from pathlib import Path
from typing import Any

import numpy as np

import tailopt

from .elements import Floats
from .roof import VARIABLES, Roof

Json = dict[str, Any]

MAX_ELEMENTS = 200
# What a gradient adds to the time of a sample, as tests/bench/bench_shell.py measures it.
GRADIENT_COST = 0.3


def _mesh(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d+)[xX](\d+)", text)
    if not found or not all(2 <= int(count) <= MAX_ELEMENTS for count in found.groups()):
        raise argparse.ArgumentTypeError(f"{text}: expected AxB, each from 2 to {MAX_ELEMENTS}")
    return int(found[1]), int(found[2])


def _address(text: str) -> tuple[str, int]:
    found = re.fullmatch(r"(.+):(\d+)", text)
    if not found or int(found[2]) > 65535:
        raise argparse.ArgumentTypeError(f"{text}: expected HOST:PORT, with a port from 0 to 65535")
    return found[1].strip("[]"), int(found[2])


def _program(text: str) -> str:
    found = shutil.which(text)
    if not found:
        raise argparse.ArgumentTypeError(f"cannot run {text}; Debian's package is calculix-ccx")
    return str(Path(found).absolute())


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python3 -m tailopt_calculix", description=__doc__,
        epilog="If TAILOPT_WORKER_TOKEN is set, callers must send it as a bearer token.")
    parser.add_argument("--mesh", type=_mesh, default="12x12", metavar="AxB",
                        help="quadratic elements along the axis and around the arch (%(default)s)")
    parser.add_argument("--listen", type=_address, default="127.0.0.1:0", metavar="HOST:PORT",
                        help="where to serve; port 0 picks a free one (%(default)s)")
    parser.add_argument("--ccx", type=_program, default="ccx", metavar="PROGRAM",
                        help="the CalculiX solver (%(default)s)")
    parser.add_argument("--concurrency", type=int, default=1, metavar="N",
                        help="runs of the solver at once, each on one core (%(default)s)")
    parser.add_argument("--version", action="version",
                        version=f"tailopt_calculix {tailopt.__version__}")
    return parser


def main() -> None:
    options = _parser().parse_args()
    roof = Roof(options.mesh[0], options.mesh[1], options.ccx)

    def simulate(control: Floats, a: float | None = None, thickness: float | None = None, *,
                 gradient: bool) -> tuple[Json, Json]:
        """Without a and the thickness, it gives the area alone, and does not run the solver."""
        if np.size(control) != VARIABLES or (a is None) != (thickness is None):
            raise ValueError(f"give {VARIABLES} numbers as control, and both or neither of a and "
                             "thickness")
        results: Json = {"area": roof.area(control)}
        if a is not None and thickness is not None:
            results["energy"] = roof.energy(control, float(a), float(thickness), gradient)
        return ({name: value for name, (value, _) in results.items()},
                {name: {"control": slope} for name, (_, slope) in results.items()})

    # The same outputs one at a time, for `remote` models.
    def energy(x: list[float], xi: list[float], gradient: bool) -> tuple[float, Floats | None]:
        if not xi:
            raise ValueError("the energy needs xi, which is (a, thickness)")
        return roof.energy(np.array(x), xi[0], xi[1], gradient)

    def area(x: list[float], xi: list[float]) -> tuple[float, Floats]:
        return roof.area(np.array(x))

    host, port = options.listen
    try:
        tailopt.serve({"energy": energy, "area": area}, VARIABLES, 2, simulator=simulate,
                      gradients=True, name="shell-calculix", host=host, port=port,
                      concurrency=options.concurrency, gradient_cost=GRADIENT_COST)
    except (OSError, ValueError) as error:
        sys.exit(f"tailopt_calculix: cannot serve on {host}:{port}: {error}")


if __name__ == "__main__":
    main()
