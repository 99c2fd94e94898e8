"""Programs as simulators: their decks, outputs, failures and workers."""

import json
import math
import signal
from pathlib import Path

import pytest

from tests.clients.desk import PROGRAM, SCRIPT, Desk, hang_at
from tests.support.daemon import wait_until
from tests.support.simulators import paid
from tests.support.specs import SCHEMA


@pytest.fixture
def desk(tmp_path, shared):
    made = Desk(tmp_path, shared.url)
    yield made
    wait_until(lambda: not made.processes())


def test_one_command_finds_the_design_and_leaves_nothing_behind(desk):
    SCHEMA.validate(json.loads(desk.spec.read_text()))
    job = desk.json("run", desk.spec)
    assert job["result"]["stop_reason"] == "converged"
    assert job["result"]["x"] == pytest.approx([2], rel=0.02)
    assert len(desk.calls()) == paid(job) and not list(desk.scratch.iterdir())


@pytest.mark.plain
def test_the_answer_does_not_depend_on_the_slots_which_are_never_exceeded(desk):
    desk.state('mkdir "$HOME/only" || exit 1\n' + SCRIPT + 'rmdir "$HOME/only"')
    alone = desk.json("run", desk.spec, "--jobs", 1)
    desk.state('mkdir "$HOME/only" || touch "$HOME/met"; sleep 0.03\n'
               + SCRIPT + 'rm -df "$HOME/only"')
    together = desk.json("run", desk.spec, "--jobs", 4)
    assert (desk.home / "met").exists()
    assert alone["evaluations"]["failed"] == 0 and alone["result"]["x"] == together["result"]["x"]


def test_try_shows_the_filled_deck_and_where_each_output_was_found(desk):
    desk.write("deck.txt", "{{height:.3f}} {{load}}\n")
    printed = desk.run("try", desk.spec).stdout
    assert "1.000 16" in printed and "standard output, line 2 (match 2 of 2): SAG = 16" in printed
    assert len(desk.calls()) == 1


def test_a_run_gets_folders_seeds_and_only_the_blocks_that_its_decks_have(desk):
    desk.write("case/system/in.txt", b"\xb5 {{height}}\r\n{{seed}}\r\n")
    desk.write("case/mesh", "nodes")
    desk.write("case/out.txt", "stale")
    desk.write("bin/solve", "#!/bin/sh\ntest ! -e case/out.txt &&"
               ' test -z "$TAILOPT_WORKER_TOKEN" &&'
               " printf 'U: 1.5D+03 1.5-100\\r\\n' | iconv -t utf-16 > case/out.txt", 0o755)
    desk.env["TAILOPT_WORKER_TOKEN"] = "secret"
    desk.state(command=["bin/solve", "; false"], files=["case"], templates=["case/system/in.txt"],
               outputs={"sag": {"file": "case/out.txt", "pattern": "^U:(.*)$", "size": 2}},
               seeded=True, spec={"objective": {"model": {"formula": "sum(sag) * load"}}})
    run = desk.tried()
    assert run["outputs"] == {"sag": [1500, 1.5e-100]} and list(run["inputs"]) == ["height", "seed"]
    deck = Path(run["folder"], "case/system/in.txt").read_bytes()
    assert deck == b"\xb5 1\r\n%d\r\n" % run["inputs"]["seed"]
    assert Path(run["folder"], "case/mesh").read_text() == "nodes"


@pytest.mark.parametrize("script, fields, words", [
    ("seq 9000; echo no licence >&2; exit 3", {}, ["status 3", "8999 9000 | no licence"]),
    ("echo SAG = 1; kill -SEGV $$", {"command": ["sh", "solve.sh"]}, ["signal 11"]),
    ("echo Job finished", {}, ["sag matches nothing in standard output", "Job finished"]),
    ("echo 'SAG = 1'; echo 'SAG = ****'", {}, ['finds "****"']),
    ("echo 'SAG = 1,5'", {}, ["not 1 number"]),
    ("", {"outputs": {"sag": {"file": "a.dat", "pattern": "(.+)"}}}, ["cannot read a.dat"]),
    ("echo 1.5D+03", {"outputs": {"sag": {"pattern": "^([0-9.]+)"}}}, ['takes only "1.5"']),
    ("echo S = 1; echo S = NaN", {"outputs": {"sag": {"pattern": "S = ([0-9]+)"}}}, ["not finite"]),
    ("", {"command": "./solve.sh", "files": []}, ["make ./solve.sh executable"]),
    ("", {"files": []}, ['if it needs solve.sh, list that in "files"']),
    ("", {"command": ["no-such-solver"]}, ["cannot start no-such-solver"]),
    ("echo meshing; " + hang_at(0), {"timeout_seconds": 0.3}, ["timeout_seconds", "meshing"])])
def test_a_failed_run_says_why_and_keeps_its_folder(desk, script, fields, words):
    (desk.home / "calls").touch()
    desk.state(script, **fields)
    run = desk.tried(code=1)
    assert all(word in run["error"] for word in [*words, run["folder"]]), run["error"]
    assert Path(run["folder"], "deck.txt").exists() and len(run["error"].encode()) < 512
    assert not desk.processes()


def test_a_job_fails_with_the_log_and_goes_on_once_the_cause_is_mended(desk):
    desk.state('[ -e "$HOME/go" ] || { echo no licence; exit 1; }\n' + SCRIPT)
    job = desk.json("run", desk.spec, code=1)
    kept = list(desk.scratch.glob("*/*"))
    assert "no licence" in job["error"]["detail"]
    assert any(f"{folder};" in job["error"]["detail"] for folder in kept)
    (desk.home / "go").touch()
    assert desk.json("resume", job["id"])["result"]["stop_reason"] == "converged"


@pytest.mark.parametrize("fields, deck, words", [
    ({"command": "solve {{height}}"}, None, "only through files"),
    ({"command": [1]}, None, "command must be"),
    ({"urls": ["http://127.0.0.1:1"]}, None, "takes no urls"),
    ({"files": ["missing.inc"]}, None, "missing.inc: No such file"),
    ({"templates": []}, None, "no input reaches the program"),
    ({"outputs": ["sag"]}, None, "outputs must be an object"),
    ({"outputs": {"sag": {"pattern": "SAG"}}}, None, "0 groups"),
    ({"outputs": {"sag": {"pattern": "(S"}}}, None, "missing closing parenthesis"),
    ({"outputs": {"sag": {"pattern": "(S)", "file": "../a"}}}, None, "in the run's folder"),
    ({"inputs": {"height": "height", "load": "load", "span": 3}}, None, "no template has {{span}}"),
    ({"seeded": True}, None, "no template has {{seed}}"),
    ({"concurrency": "1"}, None, "concurrency must be"),
    ({"tempates": []}, None, "tempates"),
    ({}, "\n{{heigth}}", "line 2: {{heigth}} is none of its inputs; did you mean height?"),
    ({}, "{{height[1]}}", "needs an index from 0 to 0")])
def test_a_slip_is_named_before_anything_runs(desk, fields, deck, words):
    desk.state(**fields)
    if deck:
        desk.write("deck.txt", deck)
    assert words in desk.run("run", desk.spec, code=2).stderr and not desk.calls()


@pytest.mark.plain
@pytest.mark.parametrize("deck, words", [
    ("{{height:.1f}} {{load}}", "line 1: {{height:.1f}} keeps few"),
    ("{{height}} 16 {load}", "load reaches neither")])
def test_a_deck_that_loses_an_input_is_warned_of_in_the_answer(desk, deck, words):
    desk.write("deck.txt", deck)
    assert words in desk.run("check", desk.spec).stdout
    assert words in " ".join(desk.json("run", desk.spec, "--set", "/task=evaluate")["warnings"])


@pytest.mark.plain
@pytest.mark.parametrize("retries, calls", [(0, 1), (1, 2), (None, 3)])
def test_retries_bound_how_often_a_failing_run_is_made(desk, retries, calls):
    desk.state(SCRIPT + "exit 1", retries=retries, spec={"solver": {"method": "gradient"}})
    desk.json("run", desk.spec, "--jobs", 1, code=1)
    assert max(map(desk.calls().count, desk.calls())) == calls


@pytest.mark.plain
@pytest.mark.parametrize("change, code", [("touch", 0), ("sed -i s/SAG/SAG/\\;\\$a#", 2)])
def test_a_program_that_changes_under_a_job_gives_it_no_runs(desk, change, code):
    desk.write("solver",
               f'#!/bin/sh\n{SCRIPT}[ "$(wc -l < "$CALLS")" != 3 ] || {change} "$0"\n', 0o755)
    desk.state(command="solver")
    said = desk.run("run", desk.spec, "--jobs", 1, code=code).stderr
    if code:
        job = desk.json("list")["jobs"][0]
        assert "solver has changed" in said and job["state"] == "paused"
        assert [run["error"] for run in desk.json("runs", job["id"])["runs"]] == [None, None]


def test_the_daemon_runs_no_command(desk, shared):
    refusal = shared.post("/v1/jobs", desk.spec.read_text()).expect(422)
    assert "tailopt run" in refusal["errors"][0]["detail"]
    assert "use tailopt run" in desk.run("submit", desk.spec, code=2).stderr


@pytest.mark.plain
def test_runs_are_reused_by_a_sweep_but_not_after_the_deck_changes(desk):
    jobs = desk.json("run", desk.spec, "--set", "/name=a,b", "--reuse", "sweep")
    assert jobs[1]["evaluations"]["reused"] > 0 and len(desk.calls()) == sum(map(paid, jobs))
    desk.write("deck.txt", "{{height}} {{load}} finer\n")
    assert "config" in desk.run("run", desk.spec, "--reuse", jobs[0]["id"], code=2).stderr
    assert "have changed" in desk.run("resume", jobs[0]["id"], code=2).stderr


@pytest.mark.plain
def test_two_programs_serve_one_job(desk):
    desk.write("price.txt", "{{height}}\n")
    price = {"name": "price", "command": "awk '{ print 3 * $1 }' price.txt",
             "templates": ["price.txt"], "outputs": {"price": {"pattern": "(.+)"}}}
    desk.state(spec={"simulators": [{**PROGRAM, "name": "beam"}, price],
                     "objective": {"model": {"formula": "price + sag"}}})
    assert desk.json("run", desk.spec)["result"]["x"] == pytest.approx([2], rel=0.02)


def test_workers_make_a_pools_runs_unless_their_files_differ(desk, shared):
    alone = desk.json("run", desk.spec)
    with desk.start("worker", desk.spec, "--pool", "beams", "--jobs", 2) as worker:
        url = worker.stdout.readline().split()[-1]
        pooled = desk.json("run", desk.spec, "--pool", "beams")
        desk.state(SCRIPT + "# changed\n")
        other = desk.json("submit", desk.spec, "--pool", "beams")["id"]
        wait_until(lambda: "differ from the job's" in str(shared.job(other)["progress"]))
        desk.run("cancel", other)
        worker.send_signal(signal.SIGTERM)
        assert worker.wait() == 0
    assert pooled["result"]["x"] == alone["result"]["x"]
    assert {run["worker"] for run in desk.json("runs", pooled["id"])["runs"]} == {url}
    assert shared.get("/v1/pools/beams/workers").expect(200) == {"workers": []}


def test_a_worker_is_open_to_the_network_only_with_a_token(desk):
    refusal = desk.run("worker", desk.spec, "--listen", "0.0.0.0:0", code=2).stderr
    assert "TAILOPT_WORKER_TOKEN" in refusal


# ---- Dakota's interface ----

def dakota(desk, results, **fields):
    desk.write("driver", '#!/bin/sh\ncp "$1" "$HOME/seen"; cp results.txt "$2"', 0o755)
    desk.write("results.txt", results)
    desk.state(**{"command": "driver", "interface": "dakota", "templates": None,
                  "files": ["results.txt"], "outputs": ["sag", "mass"], **fields})


def test_dakotas_parameters_file_has_its_layout(desk):
    dakota(desk, "1 2 3 [1 2] [3 4] [5 6]", gradients=True, seeded=True,
           inputs={"force": "load", "h": "height * c"}, constants={"c": [1, 2]},
           outputs=["sag", {"name": "u", "size": 2}])
    run = desk.tried()
    lines = (desk.home / "seen").read_text().splitlines()
    assert [line.split() for line in lines] == [each.split() for each in [
        "4 variables", "1.600000000000000e+01 force", "1.000000000000000e+00 h_1",
        "2.000000000000000e+00 h_2", f"{run['inputs']['seed']} seed", "3 functions", "3 ASV_1:sag",
        "3 ASV_2:u_1", "3 ASV_3:u_2", "2 derivative_variables", "2 DVV_1:h_1", "3 DVV_2:h_2",
        "0 analysis_components", "1 eval_id", "0 metadata"]]
    assert all(line[43] == " " != line[42] for line in lines)
    assert run["gradients"] == {"sag": {"h": [1, 2]}, "u": {"h": [3, 4, 5, 6]}}


@pytest.mark.parametrize("results, expected", [
    ("1.5 f\r\n2D0 c1\r\n[ 1 2 ]\r\n", [1.5, 2]), ("1.5\n2", [1.5, 2]),
    ("2 mass 7 other 1.5 sag", [1.5, 2]), (" FAIL\n", "reports a failure"), ("1.5", "has 1 values"),
    ("1 2 3", "has 3 values"), ("2 mass 1.5 f", "mass in another place"), ("1.5 nan 2", '"nan"'),
    ("1 sag 2 mass 3 sag", "has 3 values"), ("2 MASS 1.5 SAG", [1.5, 2]),
    ("1.5 E-03 2 E+01", '"E-03"'), ("", "has 0 values")])
def test_dakotas_results_are_read_in_order_or_by_label(desk, results, expected):
    dakota(desk, results)
    if isinstance(expected, str):
        assert expected in desk.tried(code=1)["error"]
    else:
        assert list(desk.tried()["outputs"].values()) == expected


def test_a_driver_with_its_inputs_in_another_order_is_another_program(desk):
    digests = set()
    for inputs in (["height", "load"], ["load", "height"]):
        dakota(desk, "1 2", inputs=inputs)
        digests.add(desk.json("check", desk.spec)["spec"]["simulators"][0]["config"]["program"])
    assert len(digests) == 2


@pytest.mark.plain
def test_a_wrong_gradient_in_a_limit_fails_the_check(desk):
    desk.state("awk '$2 == \"height\" { printf \"%.17g %.17g [1] [7]\", $1, 2 * $1 }' $1 > $2",
               interface="dakota", templates=None, outputs=["sag", "mass"], gradients=True,
               spec={"task": "check_gradient", "validation": None, "constraints": [
                   {"name": "light", "model": {"formula": "mass"}, "max": 9,
                    "risk": {"measure": "expectation"}}]})
    check = desk.json("run", desk.spec, code=1)["result"]["gradient_check"]
    assert (check["constraint"], check["gradient"]) == ("light", [7])
    assert check["finite_difference"] == pytest.approx([2])


@pytest.mark.parametrize("tail", ["", " %.17g"], ids=["as asked", "in all variables"])
def test_a_drivers_gradients_pass_the_check(desk, tail):
    desk.state("awk '$2 == \"height\" { h = $1 } $2 == \"load\" { p = $1 } END { printf "
               f"\"%.17g sag\\n[ %.17g{tail} ]\\n\", p / h^3, -3 * p / h^4, 1 / h^3 }}' $1 > $2",
               interface="dakota", templates=None, outputs=["sag"], gradients=True,
               spec={"task": "check_gradient", "validation": None})
    check = desk.json("run", desk.spec)["result"]["gradient_check"]
    assert check["passed"] and math.isclose(check["gradient"][0], 3 - 3 * 16, rel_tol=0.3)
