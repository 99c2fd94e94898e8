"""Workers for tests, which record what they are asked and misbehave on demand.

They share no code with the Python package. The model is |x - xi|^2, whose mean is least at the mean
of xi; the output "norm" is |x|^2.
"""

import json
import socketserver
import ssl
import threading
from http.server import BaseHTTPRequestHandler

from tests.support.daemon import PATIENCE

MEAN = [1.0, 2.0, -2.0]
SIZE = len(MEAN)


def loss(x, xi):
    differences = [a - b for a, b in zip(x, xi or [0.0] * len(x))]
    return sum(d * d for d in differences), [2 * d for d in differences]


def remote_spec(*workers, iterations=6, samples=12, **model):
    """A short run of spgd with a fixed sample size. A worker may be given by its URL."""
    if workers:
        model["urls"] = [getattr(worker, "url", worker) for worker in workers]
    return {
        "variables": [{"name": "x", "size": SIZE}],
        "uncertainty": [
            {"name": "xi", "size": SIZE, "distribution": "normal", "mean": MEAN, "std": 1}
        ],
        "objective": {"model": {"type": "remote", **model}},
        "solver": {"method": "spgd", "step": 0.2, "initial_samples": samples, "adaptive": False},
        "stop": {"max_iterations": iterations},
        "validation": {"samples": samples},
    }


def outcome(job):
    """All that must not depend on the workers, of a job that must have succeeded."""
    assert job["state"] == "succeeded", job["error"]
    return job["result"], job["evaluations"]


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def do_GET(self):
        self.respond(None)

    def do_POST(self):
        length = int(self.headers["Content-Length"])
        body = self.rfile.read(length)
        if len(body) == length:
            self.respond(json.loads(body))

    def respond(self, request):
        reply = self.server.mock.answer(self.path, request, self.headers)
        if reply is None:
            return
        status, body, headers = (*reply, {})[:3] if isinstance(reply, tuple) else (200, reply, {})
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            if value is not None:
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64

    def handle_error(self, request, client_address):
        pass


class MockWorker:
    """Speaks the batch protocol. `changes` alter its description.

    `fault(request, reply)` gives what is sent in place of the right reply: a document, bytes,
    (status, body), (status, body, headers), or None to hang up.
    """

    def __init__(self, fault=None, host="127.0.0.1", **changes):
        self.fault = fault or (lambda request, reply: reply)
        self.description = {"name": "mock", "variables": SIZE, "random": SIZE,
                            "outputs": ["loss", "norm"], "gradients": True, **changes}
        self.requests = []  # for samples
        self.headers = []  # of every request
        self.closed = threading.Event()
        self.server = _Server((host, 0), _Handler)
        self.port = self.server.server_address[1]
        self.url = f"http://{host}:{self.port}"
        self._serve()

    def _serve(self):
        self.server.mock = self
        threading.Thread(target=self.server.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        """Refuses connections from now on, but holds the port, so that nothing else gets it."""
        self.server.shutdown()
        self.server.server_close()
        self.server = _Server(self.server.server_address, _Handler, bind_and_activate=False)
        self.server.server_bind()

    def restart(self):
        self.server.server_activate()
        self._serve()

    def close(self):
        self.closed.set()
        if hasattr(self.server, "mock"):
            self.server.shutdown()
        self.server.server_close()

    def hang(self, *arguments):
        self.closed.wait(PATIENCE)

    @property
    def pairs(self):
        """Every (x, xi) that it was sent, with repeats."""
        return [(tuple(request["x"]), tuple(xi))
                for request in list(self.requests) for xi in request["xi"]]

    def answer(self, path, request, headers):
        self.headers.append(headers)
        if path == "/v1/model":
            return self.description
        if path != "/v1/evaluate":
            return 404, b""
        self.requests.append(request)
        results = [loss(request["x"], xi) for xi in request["xi"]]
        reply = {"values": [value for value, _ in results]}
        if request["gradient"]:
            reply["gradients"] = [gradient for _, gradient in results]
        return self.fault(request, reply)


def failing(condition, message="the mesh is tangled"):
    """A fault: the simulator reports every sample for which condition(x, xi) holds."""
    def fault(request, reply):
        failed = [i for i, xi in enumerate(request["xi"]) if condition(request["x"], xi)]
        for entries in reply.values():
            for index in failed:
                entries[index] = None
        return {**reply, "errors": [{"index": index, "message": message} for index in failed]}
    return fault


class MockSimulator(MockWorker):
    """Speaks /v1/runs for `function(**inputs)`, which gives a dict of outputs or raises ValueError.

    It gets the seed as one more input. `slopes(**inputs)` gives the gradients.
    """

    def __init__(self, function, inputs, outputs, slopes=None, fault=None, **changes):
        self.function, self.slopes = function, slopes
        super().__init__(fault)
        self.description = {"name": "mock", "inputs": inputs, "outputs": outputs,
                            "gradients": bool(slopes), **changes}

    @property
    def calls(self):
        """The inputs of every run that it was sent, as text, with repeats."""
        return [run_text(run) for request in list(self.requests) for run in request["runs"]]

    def compute(self, run, gradient):
        inputs = {**run["inputs"], **({"seed": run["seed"]} if "seed" in run else {})}
        try:
            reply = {"outputs": self.function(**inputs)}
        except ValueError as error:
            return {"error": str(error)}
        return {**reply, "gradients": self.slopes(**inputs)} if gradient else reply

    def answer(self, path, request, headers):
        self.headers.append(headers)
        if path != "/v1/runs":
            return self.description if path == "/v1/model" else (404, b"")
        self.requests.append(request)
        runs = [self.compute(run, request["gradient"]) for run in request["runs"]]
        return self.fault(request, {"runs": runs})


def run_text(run):
    """What tells a run from others, whether it comes from a request or from a job's runs."""
    numbers = json.loads(json.dumps(run["inputs"]), parse_int=float)
    return json.dumps([numbers, run.get("seed")], sort_keys=True)


class MockUmBridge(MockWorker):
    """A UM-Bridge 1.0 server, as strict as its Python and C++ servers together.

    Its outputs are [[-1], [|x|^2, loss]] if `several`, and otherwise [[loss]]. Where
    `fails(x, xi)`, it answers with `failure`.
    """

    def __init__(self, input_sizes=(SIZE, SIZE), several=False, gradients=True, fails=None,
                 failure=None):
        self.input_sizes = list(input_sizes)
        self.several = several
        self.gradients = gradients
        self.fails = fails or (lambda x, xi: False)
        self.failure = failure
        self.paths = []
        super().__init__()

    def answer(self, path, request, headers):
        self.paths.append(path)
        if path == "/Info":
            return {"protocolVersion": 1.0, "models": ["forward"]}
        if request is None or headers["Content-Type"] != "application/json":
            return 404, b"404: Not Found"
        if request["name"] != "forward":
            return 400, {"error": {"type": "ModelNotFound", "message": "no such model"}}
        if path == "/ModelInfo":
            return {"support": {"Evaluate": True, **({"Gradient": True} if self.gradients else {})}}
        if not isinstance(request.get("config"), dict):
            return 500, b"", {"EXCEPTION_WHAT": "config is null"}
        if path == "/InputSizes":
            return {"inputSizes": self.input_sizes}
        if path == "/OutputSizes":
            return {"outputSizes": [1, 2] if self.several else [1]}
        if [len(vector) for vector in request["input"]] != self.input_sizes:
            return 400, {"error": {"type": "InvalidInput", "message": "wrong sizes"}}
        return self.compute(path, request)

    def compute(self, path, request):
        joined = sum(request["input"], [])
        x, xi = joined[:SIZE], joined[SIZE:]
        self.requests.append({**request, "x": x, "xi": [xi]})
        if self.fails(x, xi):
            return self.failure
        ours = loss(x, xi)
        outputs = [[(-1, [0] * SIZE)], [loss(x, []), ours]] if self.several else [[ours]]
        if path == "/Evaluate":
            output = [[value for value, _ in vector] for vector in outputs]
        elif path == "/Gradient" and self.gradients and request["inWrt"] == 0:
            vector = outputs[request["outWrt"]]
            assert len(request["sens"]) == len(vector)
            output = vector[request["sens"].index(1.0)][1] + [9.0] * (self.input_sizes[0] - SIZE)
        else:
            return 400, {"error": {"type": "UnsupportedFeature", "message": path}}
        return 200, f'{{"output": {output!r} }}'.encode(), {"Content-Type": "text/plain"}


class _KeepingHandler(_Handler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def setup(self):
        self.server.mock.connections += 1
        super().setup()


class MockTlsWorker(MockWorker):
    """Speaks https, and keeps its connections open."""

    def __init__(self, certificate, key):
        self.context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.context.load_cert_chain(certificate, key)
        self.connections = 0
        super().__init__()
        self.url = f"https://127.0.0.1:{self.port}"

    def _serve(self):
        self.server.RequestHandlerClass = _KeepingHandler
        self.server.socket = self.context.wrap_socket(self.server.socket, server_side=True,
                                                      do_handshake_on_connect=False)
        super()._serve()
