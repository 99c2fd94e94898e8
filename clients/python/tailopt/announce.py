"""tailopt-announce: keeps any worker in a pool, whatever its language or protocol."""

from __future__ import annotations

import argparse
import errno
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing, suppress
from typing import IO
from urllib.parse import urlsplit

from . import Error, Membership, __version__

STOP_SECONDS = 10
LAST_PORT = 65535
OWN_HOSTS = {"0.0.0.0": "127.0.0.1", "::": "::1", "127.0.0.1": "127.0.0.1", "::1": "::1",
             "localhost": "localhost"}


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="tailopt-announce", usage="%(prog)s --pool NAME [options] [-- COMMAND ...]",
        description="Keeps a worker in a tailopt pool: one that is running at --url, or one that "
                    "COMMAND starts. Leaves the pool when COMMAND ends, or on SIGINT or SIGTERM.",
        epilog="TAILOPT_TOKEN is the daemon's token, TAILOPT_CA_FILE the certificate that it is "
               "checked against, and TAILOPT_WORKER_TOKEN the token that the worker requires.")
    parser.add_argument("--pool", required=True, metavar="NAME")
    parser.add_argument("--url", help="the worker's URL; by default, from the line 'listening on "
                        "URL' that COMMAND prints. 0.0.0.0 stands for this machine's address")
    parser.add_argument("--first-port", type=int, metavar="PORT", help="for a COMMAND that prints "
                        "no URL: give it the first free port from this one on, in $PORT")
    parser.add_argument("--daemon", metavar="URL", help="by default TAILOPT_URL, or else "
                        "http://127.0.0.1:8470")
    parser.add_argument("--lease", type=float, default=30, metavar="SECONDS",
                        help="how long the pool keeps a silent member (default: 30)")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    parser.add_argument("command", nargs="*", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if not arguments.url and not arguments.command:
        parser.error("give --url, a command, or both")
    if arguments.first_port is not None:
        if arguments.url or not 1 <= arguments.first_port <= LAST_PORT:
            parser.error(f"--first-port takes a port from 1 to {LAST_PORT}, in place of --url")
    return arguments


def _echo(line: bytes) -> None:
    with suppress(OSError):
        sys.stdout.buffer.write(line)
        sys.stdout.buffer.flush()


def _echo_rest(output: IO[bytes]) -> None:
    with suppress(OSError):
        while piece := os.read(output.fileno(), 1 << 16):
            os.write(sys.stdout.fileno(), piece)


def _read_url(output: IO[bytes]) -> str | None:
    for line in output:
        _echo(line)
        if found := re.search(rb"listening on (https?://[!-~]+)", line):
            threading.Thread(target=_echo_rest, args=(output,), daemon=True).start()
            return found[1].decode()
    return None


def _address(url: str) -> tuple[str, int]:
    parts = urlsplit(url)
    return parts.hostname or "", parts.port or (443 if parts.scheme == "https" else 80)


def _answers(host: str, port: int) -> bool:
    with suppress(OSError), socket.create_connection((OWN_HOSTS.get(host, host), port), timeout=1):
        return True
    return False


def _claim(host: str, port: int, stack: ExitStack) -> bool:
    """Keeps this machine's other announcers off a port, even before its server has bound it.

    The claim is an abstract socket's name, which ends with the process.
    """
    if sys.platform == "linux":
        claim = stack.enter_context(socket.socket(socket.AF_UNIX))
        try:
            claim.bind(f"\0tailopt-announce {port} {'' if host in OWN_HOSTS else host[:64]}")
        except OSError as error:
            claim.close()
            return error.errno != errno.EADDRINUSE
    return True


def _can_listen(port: int) -> bool:
    with suppress(OSError), socket.socket() as trial:
        trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        trial.bind(("0.0.0.0", port))
        return True
    return False


def _choose_port(first: int, stack: ExitStack) -> int:
    for port in range(first, LAST_PORT + 1):
        if _can_listen(port) and _claim("0.0.0.0", port, stack):
            return port
    raise Error(f"no port from {first} on is free")


def _check_vacant(url: str, stack: ExitStack) -> None:
    """Another worker there would be taken for the command's, and leave the pool with it."""
    host, port = _address(url)
    if not _claim(host, port, stack) or (host in OWN_HOSTS and _answers(host, port)):
        raise Error(f"port {port} is in use already, so the command was not started; "
                    "--first-port finds a free one")


def _await_port(url: str, worker: subprocess.Popen[bytes]) -> str | None:
    while worker.poll() is None:
        if _answers(*_address(url)):
            return url
        time.sleep(0.1)
    return None


def _stop(worker: subprocess.Popen[bytes]) -> None:
    worker.terminate()
    try:
        worker.wait(STOP_SECONDS)
    except subprocess.TimeoutExpired:
        worker.kill()
        worker.wait()


def _announce(arguments: argparse.Namespace, stack: ExitStack) -> int:
    url, worker = arguments.url, None
    if arguments.command:
        environment = {key: value for key, value in os.environ.items() if key != "TAILOPT_TOKEN"}
        if arguments.first_port:
            environment["PORT"] = str(_choose_port(arguments.first_port, stack))
            url = f"http://0.0.0.0:{environment['PORT']}"
        elif url:
            _check_vacant(url, stack)
        worker = subprocess.Popen(arguments.command, bufsize=0, env=environment,
                                  stdout=None if url else subprocess.PIPE)
        stack.callback(_stop, worker)
        url = _read_url(worker.stdout) if worker.stdout else _await_port(url, worker)
        if url is None:
            raise Error(f"the command ended with status {worker.wait()} before it listened")
    # From here a signal is only noted, so that neither joining nor leaving is cut short.
    signals: list[int] = []
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda received, frame: signals.append(received))
    stack.enter_context(Membership(arguments.pool, url, daemon=arguments.daemon,
                                   worker_token=os.environ.get("TAILOPT_WORKER_TOKEN"),
                                   lease_seconds=arguments.lease))
    while not signals:
        if worker is not None and (status := worker.poll()) is not None:
            return status if status >= 0 else 128 - status
        time.sleep(0.1)
    return 0


def main() -> int:
    arguments = _parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with closing(ExitStack()) as stack:
            return _announce(arguments, stack)
    except KeyboardInterrupt:
        return 0
    except (Error, OSError, ValueError) as error:
        print(f"tailopt-announce: {error}", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main())
