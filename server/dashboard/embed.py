"""Prints the entries of dashboard.c's table for the files named on the command line."""

import json
import sys
from pathlib import Path

TYPES = {
    ".css": "text/css; charset=utf-8",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".json": "application/json",
    ".svg": "image/svg+xml",
}
ESCAPES = [chr(byte) if 32 <= byte < 127 and chr(byte) not in '"\\?' else f"\\{byte:03o}"
           for byte in range(256)]
LINE_BYTES = 2000


def is_example(file: Path) -> bool:
    return file.parent.name == "examples"


def route(file: Path) -> str:
    if file.name == "index.html":
        return "/"
    return f"/static/examples/{file.name}" if is_example(file) else f"/static/{file.name}"


def print_entry(path: str, suffix: str, content: bytes) -> None:
    print(f'EMBEDDED("{path}", "{TYPES[suffix]}", ""')
    for start in range(0, len(content), LINE_BYTES):
        print('"' + "".join(ESCAPES[byte] for byte in content[start:start + LINE_BYTES]) + '"')
    print(")")


def main() -> None:
    files = [Path(name) for name in sys.argv[1:]]
    for file in files:
        print_entry(route(file), file.suffix, file.read_bytes())
    examples = [file.stem for file in files if is_example(file)]
    print_entry("/static/examples.json", ".json", json.dumps(examples).encode())


if __name__ == "__main__":
    main()
