"""Datasets from upload to deletion."""

TABLE = "day;A;B\n2024-01-02;0,01;-0,02\n2024-01-03;-0,01;0,04\n"


def portfolio(dataset):
    return {
        "task": "evaluate",
        "variables": [{"name": "w", "size": 2, "start": [0, 1]}],
        "uncertainty": [{"name": "r", "distribution": "scenarios", "dataset": dataset}],
        "objective": {"model": {"type": "portfolio"}},
    }


def test_a_dataset_outlives_a_crash_and_its_jobs_hold_it(daemon):
    reply = daemon.post("/v1/datasets?name=%3Cb%3E%FF", TABLE)
    dataset, path = reply.expect(201), reply.headers["Location"]
    assert (dataset["columns"], dataset["rows"], dataset["name"]) == (["A", "B"], 2, "<b>?")
    daemon.kill()
    daemon.start()
    assert daemon.get(path).json() == dataset

    job = daemon.run(portfolio(dataset["id"]))
    assert abs(job["result"]["objective"]["estimate"] - -0.01) < 1e-15
    assert f"Job {job['id']}" in daemon.delete(path).expect(409)["detail"]
    daemon.delete(f"/v1/jobs/{job['id']}").expect(204)
    daemon.delete(path).expect(204)
    daemon.delete(path).expect(404)
    faults = daemon.post("/v1/jobs", portfolio(dataset["id"])).expect(422)["errors"]
    assert faults[0]["pointer"] == "/uncertainty/0/dataset"


def test_datasets_are_listed_by_pages(daemon):
    uploaded = [daemon.post("/v1/datasets", TABLE).expect(201) for _ in range(3)]
    first = daemon.get("/v1/datasets?limit=2").expect(200)
    second = daemon.get(f"/v1/datasets?limit=2&after={first['next']}").expect(200)
    assert first["datasets"] + second["datasets"] == uploaded[::-1] and second["next"] is None


def test_a_refusal_names_the_option_that_settles_it(daemon):
    ambiguous = "day,A\n01/02/2024,1\n02/01/2024,2\n"
    assert daemon.post("/v1/datasets", ambiguous).expect(422)["option"] == "date_order"
    daemon.post("/v1/datasets?date_order=dmy", ambiguous).expect(201)
    assert "date_order" in daemon.post("/v1/datasets?dates=dmy", ambiguous).expect(400)["detail"]
    daemon.post("/v1/datasets", "").expect(422)
    form = {"Content-Type": "multipart/form-data; boundary=x"}
    assert "--data-binary" in daemon.post("/v1/datasets", TABLE, form).expect(400)["detail"]


def test_a_dataset_counts_against_the_memory_budget(daemon):
    def need(rows):
        dataset = daemon.post("/v1/datasets", "A,B\n" + "1,2\n" * rows).expect(201)["id"]
        return daemon.post("/v1/jobs?dry_run=true", portfolio(dataset)).expect(200)["memory_bytes"]

    assert need(40_000) - need(2) > 40_000 * 2 * 8


def test_rows_that_curl_has_joined_are_refused(daemon):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    for table in (TABLE, "1,2\n3,4\n"):
        daemon.post("/v1/datasets", table, form).expect(201)
        refusal = daemon.post("/v1/datasets", table.replace("\n", ""), form).expect(422)
        assert "--data-binary" in refusal["detail"]
    daemon.post("/v1/datasets", "1,23,4", {"Content-Type": "text/csv"}).expect(201)
