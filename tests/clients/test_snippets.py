"""Runs each block of code in the README and docs/ that follows the line `<!-- tested -->`."""

import os
import re
import subprocess
import sys

import pytest

from tests.support.daemon import BUILD, PATIENCE, ROOT

TESTED = re.compile(r"^<!-- tested -->\n+```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
SNIPPETS = [pytest.param(*match.groups(), id=f"{page.relative_to(ROOT)}-{number}")
            for page in [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/**/*.md"))]
            for number, match in enumerate(TESTED.finditer(page.read_text()))]
NUMBER = re.compile(r"-?\d+\.\d+(?:e[-+]?\d+)?")

pytestmark = pytest.mark.plain


def test_the_readme_shows_curl_the_command_and_python():
    snippets = "".join(code for _, code in TESTED.findall((ROOT / "README.md").read_text()))
    assert all(word in snippets for word in ("curl ", "tailopt run ", "import tailopt"))


@pytest.mark.parametrize("language, code", SNIPPETS)
def test_the_snippet_runs_jobs_and_prints_their_answers(daemon, language, code):
    code = re.sub(r"(127\.0\.0\.1|localhost):8470", f"127.0.0.1:{daemon.port}", code)
    code = code.replace("build/", f"{BUILD}/")
    command = [sys.executable, "-B"] if language == "python" else ["bash", "-eo", "pipefail"]
    done = subprocess.run(
        [*command, "-c", code], cwd=ROOT, capture_output=True, text=True, timeout=PATIENCE,
        env={**os.environ, "TAILOPT_URL": daemon.url, "PYTHONPATH": str(ROOT / "clients/python"),
             "PATH": f"{BUILD}:{os.environ['PATH']}", "no_proxy": "127.0.0.1"})
    assert done.returncode == 0, done.stdout + done.stderr
    printed = [float(number) for number in NUMBER.findall(done.stdout)]
    jobs = [daemon.job(job["id"]) for job in daemon.get("/v1/jobs").expect(200)["jobs"]]
    assert jobs and all(job["state"] == "succeeded" for job in jobs)
    for result in (job["result"] for job in jobs):
        answers = [result["objective"]["estimate"], *filter(None, result["x"])]
        assert any(pytest.approx(answer, rel=1e-5) in printed for answer in answers), done.stdout
