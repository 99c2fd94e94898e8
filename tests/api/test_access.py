"""Foreign pages, token files, TLS, a reverse proxy, and workers' credentials."""

import http.client
import json
import re
import shutil
import socket
import ssl
import subprocess

import pytest

from tests.support.daemon import ROOT, wait_until
from tests.support.steady import starved, steady
from tests.support.tls import self_signed, start_secured


def test_foreign_hosts_and_origins_are_refused(start_daemon):
    daemon = start_daemon("--allow-host", "tailopt.test")
    port = daemon.port
    cases = [
        ({"Host": f"localhost:{port}", "Origin": f"http://localhost:{port}"}, None),
        ({"Host": f"[::1]:{port}"}, None),
        ({"Origin": f"http://localhost:{port}"}, None),
        ({"Host": "Tailopt.test", "Origin": "https://tailopt.test"}, None),
        ({"Origin": "https://tailopt.test:8443"}, None),
        ({"Host": f"other.test:{port}"}, "foreign_host"),
        ({"Host": "localhost.other.test"}, "foreign_host"),
        ({"Host": "127.0.0.1.other.test"}, "foreign_host"),
        ({"Host": "localhost:1@other.test"}, "foreign_host"),
        ({"Host": "[::1"}, "foreign_host"),
        ({"Host": "\xff"}, "foreign_host"),
        ({"Host": f"other.test:{port}", "Origin": f"http://other.test:{port}"}, "foreign_host"),
        ({"Origin": "https://other.test"}, "foreign_origin"),
        ({"Origin": "https://tailopt.test.other.test"}, "foreign_origin"),
        ({"Origin": f"http://127.0.0.1:{port + 1}"}, "foreign_origin"),
        ({"Origin": "null"}, "foreign_origin"),
    ]
    for headers, code in cases:
        for reply in (daemon.post("/v1/jobs?dry_run=1", steady(10, 1), headers),
                      daemon.get("/healthz", headers)):
            assert reply.expect(403 if code else 200).get("code") == code, headers


def test_pages_have_a_strict_policy(daemon):
    page = daemon.get("/?any=thing")
    assert page.headers.get_content_type() == "text/html"
    policy = page.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy
    assert daemon.get("/v1/jobs").headers["X-Content-Type-Options"] == "nosniff"
    assert daemon.request("HEAD", "/").headers["Content-Length"] == str(len(page.body))
    daemon.get("/../schema/openapi.json").expect(404)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_token_file_from_a_windows_editor(start_daemon, tmp_path, encoding):
    text = "first\r\n\r\n# the wall screen\r\n  second\tread-only  # upstairs\r\nthird full"
    (tmp_path / "tokens").write_bytes(text.encode(encoding))
    daemon = start_daemon("--token-file", tmp_path / "tokens")
    for token, status in [("first", 404), ("second", 403), ("third", 404), ("#", 401), ("", 401)]:
        daemon.delete("/v1/jobs/1", {"Authorization": f"bearer {token}"}).expect(status)


@pytest.mark.parametrize("text, words", [
    ("# nobody\n", "holds no token"),
    ("one\nhush readonly\n", "line 2"),
    ("read-only hush\n", "line 1"),
    ("hush read-only too\n", "line 1"),
])
def test_a_doubtful_token_file_stops_the_start(start_daemon, tmp_path, text, words):
    (tmp_path / "tokens").write_text(text)
    with pytest.raises(AssertionError, match=words) as failure:
        start_daemon("--token-file", tmp_path / "tokens")
    assert "hush" not in str(failure.value).replace(str(tmp_path), "")


@pytest.mark.parametrize("address", ["0.0.0.0:0", "[::]:0"])
def test_listening_beyond_loopback_needs_tokens(start_daemon, address):
    with pytest.raises(AssertionError, match="give --token-file"):
        start_daemon("--listen", address)


def test_tls(start_daemon, tmp_path, tmp_path_factory):
    daemon = start_secured(start_daemon, tmp_path)
    _, other_key = self_signed(tmp_path_factory.mktemp("other"))
    with pytest.raises(AssertionError, match="do not match"):
        start_daemon("--tls-cert", daemon.certificate, "--tls-key", other_key)
    assert daemon.url.startswith("https://")
    job = daemon.run(steady(10, 500))
    assert daemon.get(f"/v1/jobs/{job['id']}/events").text.count("event: iteration") == 500
    daemon.post("/v1/jobs", b" " * 20_000_000, {"Authorization": None}).expect(401)
    with pytest.raises((OSError, http.client.HTTPException)):
        plain = http.client.HTTPConnection("127.0.0.1", daemon.port, timeout=60)
        plain.request("GET", "/healthz")
        plain.getresponse()


@pytest.mark.plain
@pytest.mark.services("nginx")
def test_the_documented_reverse_proxy(start_daemon, tmp_path):
    certificate, key = self_signed(tmp_path)
    daemon = start_daemon("--allow-host", "tailopt.example.org", token="t")
    manual = (ROOT / "docs/operations.md").read_text()
    server = re.search(r"```nginx\n(.*?)```", manual, re.S)[1]
    server = server.replace("listen 443", f"listen unix:{tmp_path}/proxy")
    server = server.replace("http://127.0.0.1:8470", daemon.url)
    server = server.replace("/etc/ssl/tailopt.pem", certificate)
    server = server.replace("/etc/ssl/tailopt.key", key)
    scratch = "".join(f"{kind}_temp_path {tmp_path};"
                      for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (tmp_path / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {tmp_path}/pid; events {{}}"
        f"http {{ access_log off; {scratch} {server} }}"
    )

    def through_proxy(method, path, body=None):
        connection = http.client.HTTPConnection("tailopt.example.org")
        raw = socket.socket(socket.AF_UNIX)
        raw.settimeout(60)
        wait_until(lambda: raw.connect_ex(f"{tmp_path}/proxy") == 0)
        context = ssl.create_default_context(cafile=certificate)
        connection.sock = context.wrap_socket(raw, server_hostname="127.0.0.1")
        headers = {"Authorization": "Bearer t", "Origin": "https://tailopt.example.org"}
        connection.request(method, path, body, headers)
        return connection.getresponse()

    command = [shutil.which("nginx"), "-e", "stderr", "-c", tmp_path / "nginx.conf"]
    with subprocess.Popen(command) as proxy:
        try:
            created = through_proxy("POST", "/v1/jobs", json.dumps(starved()) + " " * 2_000_000)
            assert created.status == 201
            events = through_proxy("GET", created.headers["Location"] + "/events")
            assert events.readline() == b"event: job\n"
        finally:
            proxy.terminate()


def test_workers_credentials_are_never_shown(start_daemon):
    """The worker is another daemon, which refuses every request."""
    worker = start_daemon(token="other")
    daemon = start_daemon()
    url = worker.url.replace("//", "//user:hush1@")
    specs = [starved(urls=[url]), starved(urls=[worker.url], token="hush2"), starved(pool="p")]
    replies = [daemon.post("/v1/pools/p/workers", {"url": url, "token": "hush3"})]
    for spec in specs:
        job = daemon.submit(spec)
        wait_until(lambda: (seen := daemon.job(job))["error"] or seen["progress"]["workers"]
                   and seen["progress"]["workers"][0]["last_error"])
        replies += [daemon.get(f"/v1/jobs/{job}"), daemon.post("/v1/jobs?dry_run=1", spec)]
        daemon.post(f"/v1/jobs/{job}/pause")
        daemon.post(f"/v1/jobs/{job}/resume", {"stop": {"max_iterations": 5}}).expect(200)
        replies.append(daemon.get(f"/v1/jobs/{job}/spec"))
    replies += [
        daemon.get("/v1/jobs"),
        daemon.get("/v1/pools/p/workers"),
        daemon.post("/v1/jobs", starved(urls=[url.replace("http", "ftp")], token=["hush4"])),
        daemon.post("/v1/pools/p/workers", {"url": url.replace("http", "ftp")}),
        daemon.delete(f"/v1/pools/p/workers?url={url}"),
    ]
    assert "hush" not in "".join(reply.text for reply in replies) + daemon.log
    assert daemon.db.stat().st_mode & 0o077 == 0
