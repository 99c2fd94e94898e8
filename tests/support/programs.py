"""Real programs as simulators without gradients, each read from what it prints."""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from tests.support.reliability.problem import block, term, variable

LENGTH, BRICKS, GAUSS = 100.0, 10, 0.6 ** 0.5
# A twenty-node brick's nodes, in half edges: along the beam, across it, and down.
BRICK = [(0, 0, 0), (2, 0, 0), (2, 2, 0), (0, 2, 0), (0, 0, 2), (2, 0, 2), (2, 2, 2), (0, 2, 2),
         (1, 0, 0), (2, 1, 0), (1, 2, 0), (0, 1, 0), (1, 0, 2), (2, 1, 2), (1, 2, 2), (0, 1, 2),
         (0, 0, 1), (2, 0, 1), (2, 2, 1), (0, 2, 1)]


def _run(command, deck, name, printed=None):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).write_text(deck)
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
        return Path(folder, printed).read_text() if printed else run.stdout


def _node(along, across, down):
    return 9 * along + 3 * across + down + 1


def _beam_deck(width, depth, modulus, sideways, down):
    bricks = [[(2 * k + i, j, m) for i, j, m in BRICK] for k in range(BRICKS)]
    places = sorted({place for brick in bricks for place in brick})
    tip = [_node(2 * BRICKS, j, m) for j, m in ((0, 1), (2, 1), (1, 0), (1, 2))]
    lines = ["*NODE", *(f"{_node(i, j, m)},{LENGTH * i / 2 / BRICKS},{width * j / 2:.12e},"
                        f"{depth * m / 2:.12e}" for i, j, m in places),
             "*ELEMENT,TYPE=C3D20,ELSET=BEAM"]
    for number, brick in enumerate(bricks, 1):
        nodes = [str(_node(*place)) for place in brick]
        lines += [",".join([str(number), *nodes[:15], ""]), ",".join(nodes[15:])]
    return "\n".join([
        *lines, "*ELSET,ELSET=ROOT\n1", "*NSET,NSET=TIP", str(tip[0]), "*BOUNDARY",
        *(f"{_node(*place)},1,3" for place in places if place[0] == 0),
        f"*MATERIAL,NAME=STEEL\n*ELASTIC\n{modulus:.12e},0.0",
        "*SOLID SECTION,ELSET=BEAM,MATERIAL=STEEL\n*STEP\n*STATIC\n*CLOAD",
        *(f"{node},2,{sideways / 4:.12e}\n{node},3,{down / 4:.12e}" for node in tip),
        "*NODE PRINT,NSET=TIP\nU\n*EL PRINT,ELSET=ROOT\nS\n*END STEP\n"])


def calculix_beam(**inputs):
    """The stress of the root's first Gauss point, carried out to the corner, and the tip's sag."""
    printed = _run(["ccx", "-i", "beam"], _beam_deck(**inputs), "beam.inp", "beam.dat")
    tip, stresses = ([float(word) for word in row.split()]
                     for row in re.findall(r"^ (?:displacements|stresses) .*\n\n(.*)", printed,
                                           re.M))
    arm = LENGTH - LENGTH / BRICKS * (1 - GAUSS) / 2
    return {"stress": stresses[2] / GAUSS * LENGTH / arm, "deflection": np.hypot(*tip[2:])}


FILTER = {
    "variables": [variable("coil", 1e-4, 0.1, 0.01), variable("capacitor", 1e-8, 1e-5, 1e-6)],
    "uncertainty": [block("dl", "normal", mean=1, std=0.05),
                    block("dc", "normal", mean=1, std=0.05),
                    block("ohms", "lognormal", mean=100, std=10)],
    "objective": term("100 * coil + 1e6 * capacitor"),
    "constraints": [term("passed", min=-1, failure_probability=0.001),
                    term("stopped", max=-30, failure_probability=0.001)]}
FILTER_INPUTS = {"henries": "coil * dl", "farads": "capacitor * dc", "load": "ohms"}
PASSED_HERTZ, STOPPED_HERTZ, SOURCE_OHMS = 1e3, 2e4, 5


def ngspice_filter(henries, farads, load):
    """A low-pass filter's gains, in decibels."""
    deck = (f"filter\nV1 in 0 AC 1\nR1 in a {SOURCE_OHMS}\nL1 a out {henries!r}\n"
            f"C1 out 0 {farads!r}\nR2 out 0 {load!r}\n.control\n"
            + "".join(f"ac lin 1 {hertz} {hertz}\nprint db(v(out))\n"
                      for hertz in (PASSED_HERTZ, STOPPED_HERTZ)) + "quit 0\n.endc\n.end\n")
    gains = re.findall(r"db\(v\(out\)\) = (\S+)", _run(["ngspice", "-b", "filter.cir"], deck,
                                                       "filter.cir"))
    return dict(zip(("passed", "stopped"), map(float, gains), strict=True))


def filter_gain(hertz, henries, farads, load):
    """The same, by the circuit's transfer function."""
    s = 2j * np.pi * hertz
    return -20 * np.log10(abs(1 + (SOURCE_OHMS + s * henries) * (1 / load + s * farads)))
