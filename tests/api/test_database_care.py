"""The database in an operator's hands: restored, copied over, damaged, locked, or misplaced."""

import contextlib
import os
import shutil
import sqlite3
import subprocess
from pathlib import Path

import pytest

from tests.support.daemon import BUILD, ROOT, wait_until
from tests.support.preload import preloading
from tests.support.steady import endless, steady

SECTOR = 512


def tailoptd(*flags):
    return subprocess.run([BUILD / "tailoptd", *flags], capture_output=True, text=True, timeout=60)


def query(path, sql):
    with contextlib.closing(sqlite3.connect(path)) as database:
        return database.execute(sql).fetchall()


def names(daemon):
    return [job["name"] for job in daemon.get("/v1/jobs").expect(200)["jobs"]]


def work_and_crash(daemon):
    """Leaves a log that holds the later of two jobs, and a file that holds the earlier."""
    daemon.run(steady(2, 300, name="checkpointed"))
    daemon.stop()
    daemon.start()
    daemon.run(steady(2, 3, name="logged"))
    daemon.kill()
    assert Path(f"{daemon.db}-wal").stat().st_size > 0


def copy_by_backup(daemon, copy):
    assert tailoptd("--db", daemon.db, "--backup", copy).returncode == 0


def copy_by_sqlite(daemon, copy):
    with contextlib.closing(sqlite3.connect(daemon.db)) as source:
        with contextlib.closing(sqlite3.connect(copy)) as target:
            source.backup(target)


def copy_when_stopped(daemon, copy):
    daemon.stop()
    shutil.copy(daemon.db, copy)
    daemon.start()


@pytest.mark.parametrize("make_copy", [copy_by_backup, copy_by_sqlite, copy_when_stopped])
def test_a_copy_put_over_a_crashed_database_does_not_get_its_log(daemon, tmp_path, make_copy):
    kept = daemon.run(steady(10, 3, name="kept"))
    make_copy(daemon, tmp_path / "copy")
    work_and_crash(daemon)
    log = Path(f"{daemon.db}-wal").read_bytes()
    shutil.copy(tmp_path / "copy", daemon.db)
    daemon.start()
    assert names(daemon) == ["kept"] and daemon.job(kept["id"]) == kept
    assert daemon.run(steady(10, 3))["result"] == kept["result"]
    daemon.get("/healthz").expect(200)
    assert query(daemon.db, "PRAGMA integrity_check") == [("ok",)]
    [aside] = daemon.folder.glob("*.stray-*")
    assert aside.read_bytes() == log and aside.name in daemon.log


def test_a_database_that_moves_with_its_own_log_keeps_it(daemon, start_daemon, tmp_path):
    work_and_crash(daemon)
    moved = tmp_path / "a name? with #, % and é"
    for suffix in "", "-wal":
        shutil.copy(f"{daemon.db}{suffix}", f"{moved}{suffix}")
    assert names(start_daemon("--db", moved)) == ["logged", "checkpointed"]


def test_a_restore_keeps_what_it_replaces(daemon, start_daemon, tmp_path):
    daemon.run(steady(10, 3, name="kept"))
    copy_by_backup(daemon, tmp_path / "copy")
    restore = ["--db", daemon.db, "--restore", tmp_path / "copy"]
    assert "in use by another tailoptd" in tailoptd(*restore).stderr
    work_and_crash(daemon)
    restored = tailoptd(*restore)
    assert restored.returncode == 0, restored.stderr
    assert names(daemon.start()) == ["kept"]
    assert daemon.db.stat().st_mode & 0o077 == 0
    former = restored.stdout.split()[-1]
    assert names(start_daemon("--db", former)) == ["logged", "checkpointed", "kept"]

    assert tailoptd("--db", tmp_path / "new/db", "--restore", tmp_path / "copy").returncode == 0
    assert names(start_daemon("--db", tmp_path / "new/db")) == ["kept"]


def test_a_copy_is_restored_from_a_read_only_folder(daemon, start_daemon, tmp_path):
    daemon.run(steady(10, 3, name="kept"))
    daemon.stop()
    daemon.folder.chmod(0o500)
    as_any_user = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    restored = subprocess.run([*as_any_user, BUILD / "tailoptd", "--db", tmp_path / "db",
                               "--restore", daemon.db], capture_output=True, timeout=60)
    daemon.folder.chmod(0o700)
    assert restored.returncode == 0, restored.stderr
    assert names(start_daemon("--db", tmp_path / "db")) == ["kept"]


def spoil(path, table):
    [(page, size)] = query(path, "SELECT rootpage, page_size FROM sqlite_schema, pragma_page_size"
                                 f" WHERE name = '{table}'")
    with open(path, "r+b") as file:
        file.seek((page - 1) * size)
        file.write(b"\xff" * size)


def test_a_bad_copy_is_not_restored(daemon, tmp_path):
    daemon.run(steady(10, 3))
    for name in "damaged", "newer":
        copy_by_backup(daemon, tmp_path / name)
    daemon.stop()
    spoil(tmp_path / "damaged", "iterations")
    query(tmp_path / "newer", "PRAGMA user_version = 99")
    query(tmp_path / "foreign", "CREATE TABLE recipes (name)")
    (tmp_path / "empty").touch()
    before = {path: path.read_bytes() for path in daemon.folder.iterdir()}
    for name, words in [("damaged", "malformed"), ("newer", "format 99"), ("empty", "empty"),
                        ("foreign", "another program"), ("missing", "No such file")]:
        refused = tailoptd("--db", daemon.db, "--restore", tmp_path / name)
        assert refused.returncode == 1 and words in refused.stderr.partition(f"{daemon.db}: ")[2]
        assert {path: path.read_bytes() for path in daemon.folder.iterdir()} == before


def test_health_tells_of_damage_that_no_request_has_met(daemon):
    job = daemon.run(steady(10, 3))["id"]
    daemon.stop()
    spoil(daemon.db, "iterates")
    daemon.start()
    wait_until(lambda: daemon.get("/healthz").status == 503, seconds=20)
    assert "damaged" in daemon.get(f"/v1/jobs/{job}/iterations?include=x").expect(500)["detail"]
    daemon.post("/v1/datasets", "a\n1\n2\n").expect(201)
    assert "--restore" in daemon.get("/healthz").expect(503)["detail"]
    assert "tailopt_database_writable 0" in daemon.get("/metrics").text


@pytest.mark.parametrize("replace", [shutil.copy, shutil.move])
def test_health_tells_of_a_file_replaced_under_the_daemon(daemon, tmp_path, replace):
    copy_by_backup(daemon, tmp_path / "copy")
    wait_until(lambda: replace(shutil.copy(tmp_path / "copy", tmp_path / "again"), daemon.db)
               and daemon.get("/healthz").status == 503, seconds=20, pause=0.1)
    assert "store_damaged" in daemon.log


@pytest.mark.plain
def test_another_programs_lock_is_named_and_waited_out(daemon):
    job = daemon.submit(endless())
    with contextlib.closing(sqlite3.connect(daemon.db, timeout=60)) as other:
        other.execute("BEGIN IMMEDIATE")
        for reply in (daemon.post("/v1/jobs", steady(10, 3)), daemon.post("/v1/datasets", "a\n1"),
                      daemon.post(f"/v1/jobs/{job}/cancel"), daemon.get("/healthz")):
            assert "Another program" in reply.expect(503)["detail"] and reply.headers["Retry-After"]
        wait_until(lambda: "Another program" in (daemon.job(job)["progress"]["waiting"] or ""))
        held = daemon.job(job)["progress"]["iteration"]
    wait_until(lambda: daemon.job(job)["progress"]["iteration"] > held)
    daemon.get("/healthz").expect(200)


def test_a_network_file_system_is_warned_of(start_daemon, tmp_path):
    log = start_daemon(env=preloading("nfs", tmp_path)).log
    assert "warning network_file_system" in log and "NFS" in log


@pytest.mark.parametrize("torn", ["header", "stamp"])
def test_a_page_torn_by_a_power_cut_is_mended_from_the_log(daemon, torn):
    daemon.run(steady(2, 3, name="checkpointed"))
    daemon.stop()
    [(page, size)] = query(daemon.db, "SELECT rootpage, page_size FROM sqlite_schema,"
                                      " pragma_page_size WHERE name = 'sqlite_sequence'")
    with contextlib.closing(sqlite3.connect(daemon.start().db)) as reader:
        reader.executescript("BEGIN; SELECT * FROM jobs")  # so that the log has all that follows
        daemon.run(steady(2, 300, name="logged"))
        daemon.kill()
        left = {suffix: Path(f"{daemon.db}{suffix}").read_bytes() for suffix in ("", "-wal")}
    for suffix, content in left.items():
        Path(f"{daemon.db}{suffix}").write_bytes(content)
    with open(daemon.db, "r+b") as file:
        file.seek(0 if torn == "header" else page * size - SECTOR)
        file.write(bytes(SECTOR))
    assert names(daemon.start()) == ["logged", "checkpointed"]
    assert query(daemon.db, "PRAGMA integrity_check") == [("ok",)]


def test_a_backup_that_a_daemon_has_opened_does_not_get_the_log(daemon, start_daemon, tmp_path):
    deleted = daemon.run(steady(2, 300))["id"]
    daemon.run(steady(10, 3, name="kept"))
    daemon.delete(f"/v1/jobs/{deleted}").expect(204)
    daemon.stop()
    copy_by_backup(daemon, tmp_path / "copy")
    start_daemon("--db", tmp_path / "copy").stop()
    daemon.start().post("/v1/datasets", "a\n1\n2\n").expect(201)
    daemon.kill()
    shutil.copy(tmp_path / "copy", daemon.db)
    assert names(daemon.start()) == ["kept"] and "stray_log" in daemon.log
    assert query(daemon.db, "PRAGMA integrity_check") == [("ok",)]


def test_an_older_copy_of_format_1_does_not_get_the_log_of_an_upgrade(daemon, tmp_path):
    daemon.stop()
    with contextlib.closing(sqlite3.connect(tmp_path / "copy")) as copy:
        copy.executescript((ROOT / "tests/data/database-1.sql").read_text())
        copy.execute("PRAGMA journal_mode = WAL")
    shutil.copy(tmp_path / "copy", daemon.db)
    with contextlib.closing(sqlite3.connect(daemon.db)) as later:
        later.executescript("CREATE TABLE filler AS SELECT zeroblob(50000)")
    daemon.flags.append("--start-paused")
    daemon.start().post("/v1/datasets", "a\n1\n2\n").expect(201)
    daemon.kill()
    shutil.copy(tmp_path / "copy", daemon.db)
    assert "stray_log" in daemon.start().log
    assert query(daemon.db, "PRAGMA integrity_check") == [("ok",)]


@pytest.mark.parametrize("replace", [shutil.copy, shutil.move])
def test_a_copy_put_under_the_daemon_is_left_whole(daemon, tmp_path, replace):
    daemon.run(steady(10, 3, name="kept"))
    copy_by_backup(daemon, tmp_path / "copy")
    content = (tmp_path / "copy").read_bytes()
    daemon.stop()
    daemon.start().submit(endless())
    replace(tmp_path / "copy", daemon.db)
    wait_until(lambda: daemon.get("/healthz").status == 503, seconds=20)
    daemon.post("/v1/datasets", "a\n1\n2\n").expect(500)
    daemon.stop()
    assert daemon.db.read_bytes() == content
    assert names(daemon.start()) == ["kept"]


def test_a_file_moved_from_under_the_daemon_gets_all_its_work(daemon, start_daemon, tmp_path):
    daemon.run(steady(10, 3, name="kept"))
    daemon.db.rename(daemon.folder / "moved")
    daemon.stop()
    assert names(start_daemon("--db", daemon.folder / "moved")) == ["kept"]


@pytest.mark.parametrize("name", [":memory:", "file:copy"])
def test_a_backup_may_have_a_name_that_sqlite_gives_a_meaning(daemon, tmp_path, name):
    daemon.run(steady(10, 3, name="kept"))
    subprocess.run([BUILD / "tailoptd", "--db", daemon.db, "--backup", name], cwd=tmp_path,
                   check=True, timeout=60)
    assert query(tmp_path / name, "SELECT name FROM jobs") == [("kept",)]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_root_restores_a_deleted_database_for_the_owner_of_its_folder(daemon, tmp_path):
    copy_by_backup(daemon, tmp_path / "copy")
    (tmp_path / "state").mkdir()
    os.chown(tmp_path / "state", 61234, 61235)
    assert tailoptd("--db", tmp_path / "state/db", "--restore", tmp_path / "copy").returncode == 0
    restored = (tmp_path / "state/db").stat()
    assert (restored.st_uid, restored.st_gid) == (61234, 61235)
