"""Optimises the steel shell on two workers, compares the designs, and draws them."""

import json
import logging
import os
import re
import subprocess
import tempfile
import time
import urllib.request
from contextlib import ExitStack
from pathlib import Path
from statistics import NormalDist
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

import tailopt

BUILD = Path(os.environ.get("TAILOPT_BUILD", "build"))
MESH = "32x32"

Json = dict[str, Any]
Floats = NDArray[np.float64]


class Program:
    """A daemon or a worker on a free port of the loopback interface."""

    def __init__(self, *command: str | Path, log: IO[str] | None = None) -> None:
        environment = {name: value for name, value in os.environ.items()
                       if name != "TAILOPT_WORKER_TOKEN"}
        self.process = subprocess.Popen([*command, "--listen", "127.0.0.1:0"], text=True,
                                        stdout=subprocess.PIPE, stderr=log, env=environment)
        assert self.process.stdout
        ready = re.match(r"listening on (\S+)", self.process.stdout.readline())
        if not ready:
            self.stop()
            raise RuntimeError(f"{command[0]} did not start")
        self.url = ready[1]

    def call(self, path: str, body: Json | None = None) -> Any:
        data = None if body is None else json.dumps(body).encode()
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(self.url + path, data) as reply:
            return json.load(reply)

    def stop(self) -> str:
        """Returns what the program printed after its first line."""
        self.process.terminate()
        return self.process.communicate()[0]

    def __enter__(self) -> "Program":
        return self

    def __exit__(self, *exception: object) -> None:
        if self.process.returncode is None:
            self.stop()


def start_worker(mesh: str) -> Program:
    return Program(BUILD / "tailopt-shell", "--mesh", mesh)


def shell_spec(mesh: str, workers: list[Program]) -> Json:
    """The job that tailopt-shell prints: the least CVaR at level 0.9, with no solver settings."""
    urls = ",".join(worker.url for worker in workers)
    spec: Json = json.loads(
        subprocess.check_output([BUILD / "tailopt-shell", "--mesh", mesh, "--spec", urls]))
    return spec


def with_paper_settings(spec: Json, level: float | None) -> Json:
    """Level 0 is the expectation, and None the design for a = 0 and a thickness of 5 cm."""
    risk = ({"measure": "cvar", "level": level, "smoothing": 0.1} if level
            else {"measure": "expectation"})
    solver = {"method": "sqp", "step": 0.1, "normalize_step": True, "theta": 0.8,
              "initial_samples": 10 if level else 5}
    spec = {**spec, "name": design_name(level), "objective": {**spec["objective"], "risk": risk},
            "solver": solver, "stop": {"max_iterations": 50, "max_evaluations": 100_000},
            "validation": {"samples": 0}}
    if level is None:
        spec["uncertainty"] = [{"name": name, "distribution": "normal", "mean": mean, "std": 0}
                               for name, mean in (("a", 0), ("thickness", 0.05))]
    return spec


def design_name(level: float | None) -> str:
    return "deterministic" if level is None else f"CVaR {level}" if level else "risk-neutral"


def common_sample(thicknesses: int = 20, loads: int = 200) -> list[list[float]]:
    """A fresh sample, stratified in both inputs. A worker factorises once for each thickness."""
    generator = np.random.default_rng(2024)
    sample = []
    for row, shift in enumerate(generator.permutation(thicknesses)):
        thickness = 0.0405 + 0.01 * (row + 0.5) / thicknesses
        ranks = np.arange(loads) + (shift + generator.random(loads)) / thicknesses
        sample += [[NormalDist().inv_cdf(rank / loads), thickness] for rank in ranks]
    return sample


def evaluate(worker: Program, output: str, x: list[float], sample: list[list[float]]) -> Floats:
    values = []
    for start in range(0, len(sample), 1000):
        request = {"output": output, "x": x, "xi": sample[start:start + 1000], "gradient": False}
        values += worker.call("/v1/evaluate", request)["values"]
    return np.array(values, dtype=float)


def area_error(worker: Program, x: list[float]) -> float:
    """The change of the area, as a share of the initial shape's."""
    initial = evaluate(worker, "area", [0.0] * len(x), [[]])
    return float(evaluate(worker, "area", x, [[]]) / initial - 1)


def cvar(values: Floats, level: float) -> float:
    return float(np.sort(values)[round(level * len(values)):].mean())


def export(x: list[float], mesh: str) -> str:
    return subprocess.check_output([BUILD / "tailopt-shell", "--mesh", mesh, "--vtk", "-"],
                                   input=json.dumps(x), text=True)


def draw(designs: dict[str, list[float]], columns: int, path: Path) -> None:
    """Draws each design, coloured by how far its surface has moved."""
    import matplotlib  # type: ignore[import]
    matplotlib.use("Agg")
    from matplotlib import cm, colors, pyplot

    cells = 48
    rows = -(-len(designs) // columns)
    figure = pyplot.figure(figsize=(4.4 * columns, 3.1 * rows + 0.6))
    scale = cm.ScalarMappable(colors.Normalize(-2, 2), "coolwarm")
    for place, (name, design) in enumerate(designs.items(), 1):
        words = export(design, f"{cells}x{cells}").split("POINTS")[1].split("CELLS")[0].split()
        x, y, z = np.array(words[2:], dtype=float).reshape(cells + 1, cells + 1, 3).T
        axes = figure.add_subplot(rows, columns, place, projection="3d")
        surface = axes.plot_surface(x, y, z, facecolors=scale.to_rgba(np.hypot(y, z) - 3),
                                    rstride=1, cstride=1, linewidth=0.3, clip_on=False,
                                    lightsource=colors.LightSource(150, 50))
        surface.set_edgecolor("0.4")
        axes.set(xlim=(0, 12), ylim=(-4, 4), zlim=(0, 5))
        axes.set_box_aspect((12, 8, 5), zoom=1.35)
        axes.set_title(name, y=0.92)
        axes.view_init(elev=22, azim=-60)
        axes.set_axis_off()
        axes.patch.set_alpha(0)
    height = figure.get_figheight()
    figure.subplots_adjust(0, 0.6 / height, 1, 1 - 0.1 / height, 0, 0)
    figure.colorbar(scale, figure.add_axes([0.35, 0.5 / height, 0.3, 0.1 / height]),
                    orientation="horizontal", label="radial offset (m)")
    figure.savefig(path, dpi=100)
    pyplot.close(figure)


def main() -> None:
    folder = BUILD / "demo-shell"
    folder.mkdir(exist_ok=True)
    with ExitStack() as stack:
        workers = [stack.enter_context(start_worker(MESH)) for _ in range(2)]
        database = Path(stack.enter_context(tempfile.TemporaryDirectory()), "jobs.db")
        log = stack.enter_context(open(folder / "daemon.log", "w"))
        daemon = stack.enter_context(Program(BUILD / "tailoptd", "--db", database, log=log))
        print(f"Optimising a {MESH} mesh on two workers. Watch at {daemon.url}/", flush=True)
        spec = shell_spec(MESH, workers)
        designs = {"initial": [0.0] * spec["variables"][0]["size"]}
        for level in (None, 0, 0.9):
            began = time.monotonic()
            job = tailopt.Client(daemon.url).run(with_paper_settings(spec, level))
            assert job.result
            designs[design_name(level)] = job.result.x
            print(f"  {design_name(level)}: {job.evaluations.values} runs in "
                  f"{time.monotonic() - began:.0f} s", flush=True)

        sample = common_sample()
        print(f"\nStrain energy in joules, on {len(sample)} fresh samples:")
        print(f"{'design':15}{'nominal':>10}{'mean':>10}{'CVaR 0.9':>10}{'area':>10}")
        for name, x in designs.items():
            energies = evaluate(workers[0], "energy", x, sample)
            nominal = float(evaluate(workers[0], "energy", x, [[0, 0.05]]))
            print(f"{name:15}{nominal:10.1f}{energies.mean():10.1f}{cvar(energies, 0.9):10.1f}"
                  f"{area_error(workers[0], x):+10.3%}", flush=True)
            (folder / f"{name.replace(' ', '-')}.vtk").write_text(export(x, MESH))
    draw(designs, 2, folder / "designs.png")
    print(f"\nThe shapes are in {folder}/designs.png, with VTK files for ParaView beside it.")


if __name__ == "__main__":
    # Each job warns that it stopped at the paper's 50 iterations, with its area slightly off.
    logging.getLogger("tailopt").setLevel(logging.ERROR)
    main()
