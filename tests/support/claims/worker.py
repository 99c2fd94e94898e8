"""Serves a `Simulator` on loopback, a whole request at a time, by either worker protocol."""

import contextlib
import copy
import json
import socketserver
import threading
from http.server import BaseHTTPRequestHandler

import numpy as np

SEED_BLOCK = {"name": "stream", "distribution": "uniform"}


def _mix(bits):
    """The finaliser of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def uniforms(keys, count):
    """For each row of keys, `count` uniform numbers that any change in the row makes new."""
    state = np.zeros(len(keys), dtype=np.uint64)
    for column in np.ascontiguousarray(keys.T, dtype=float):
        state = _mix(state ^ column.view(np.uint64))
    steps = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return ((_mix(state[:, None] + steps) >> np.uint64(12)) + 0.5) / 2.0 ** 52


def _size(block):
    return block.get("size") or np.size(block.get("start", 0))


class Worker:
    """For a spec with one block of variables, x. With `remote`, it speaks of x and ξ."""

    def __init__(self, problem, remote):
        self.problem, self.simulator, self.remote = problem, problem.simulator, remote
        self.blocks = problem.spec["uncertainty"]

    def spec(self, url):
        spec = copy.deepcopy(self.problem.spec)
        where = {"urls": [url], **self.simulator.fields}
        if not self.remote:
            spec["simulators"] = [{"name": "simulator", "outputs": self.simulator.outputs, **where,
                                   **({"seeded": True} if self.simulator.seeded else {})}]
            return spec
        if self.simulator.seeded:
            spec["uncertainty"] = [SEED_BLOCK]
        for term in [spec["objective"], *spec.get("constraints", [])]:
            if term.get("model", {}).get("formula") in self.simulator.outputs:
                term["model"] = {"type": "remote", "output": term["model"]["formula"], **where}
        return spec

    def describe(self):
        common = {"name": "simulator", "outputs": self.simulator.outputs,
                  "gradients": self.simulator.slopes is not None}
        if not self.remote:
            return {**common, "inputs": ["x", *(block["name"] for block in self.blocks)]}
        return {**common, "variables": _size(self.problem.spec["variables"][0]),
                "random": 1 if self.simulator.seeded else sum(map(_size, self.blocks))}

    def evaluate(self, request):
        xi, name = np.array(request["xi"], dtype=float), request["output"]
        x = np.tile(np.array(request["x"], dtype=float), (len(xi), 1))
        values = self.simulator.run(x, xi)[name]
        reply, failed = {"values": values.tolist()}, np.flatnonzero(~np.isfinite(values)).tolist()
        if request.get("gradient"):
            reply["gradients"] = self.simulator.slopes(x, xi)[name].tolist()
        for column in reply.values():
            for index in failed:
                column[index] = None
        return {**reply, "errors": [{"index": index, "message": "no result"} for index in failed]}

    def runs(self, request):
        runs = request["runs"]

        def columns(name):
            return np.array([run["inputs"][name] for run in runs], float).reshape(len(runs), -1)

        x = columns("x")
        xi = np.hstack([x[:, :0], *(columns(block["name"]) for block in self.blocks)])
        if self.simulator.seeded:
            xi = np.array([[(run["seed"] + 0.5) / 2 ** 31] for run in runs])
        outputs = self.simulator.run(x, xi)
        table = np.column_stack(list(outputs.values()))
        replies = [{"outputs": dict(zip(outputs, row))} for row in table.tolist()]
        if request.get("gradient"):
            slopes = {name: (rows if x.shape[1] > 1 else rows[:, 0]).tolist()
                      for name, rows in self.simulator.slopes(x, xi).items()}
            for index, reply in enumerate(replies):
                reply["gradients"] = {name: {"x": rows[index]} for name, rows in slopes.items()}
        for index in np.flatnonzero(~np.isfinite(table).all(axis=1)):
            replies[index] = {"error": "no result"}
        return {"runs": replies}


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        self.respond(self.server.worker.describe())

    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        worker = self.server.worker
        with np.errstate(all="ignore"):
            self.respond((worker.runs if self.path == "/v1/runs" else worker.evaluate)(request))

    def respond(self, document):
        body = json.dumps(document).encode()
        self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True


@contextlib.contextmanager
def served(problem, remote):
    """The spec to submit, while the problem's simulator, if it has one, is being served."""
    if not problem.simulator:
        yield copy.deepcopy(problem.spec)
        return
    with _Server(("127.0.0.1", 0), _Handler) as server:
        server.worker = Worker(problem, remote or problem.simulator.remote)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server.worker.spec(f"http://127.0.0.1:{server.server_address[1]}")
        finally:
            server.shutdown()
