"""The time to read and to solve a spec with a large inline table, beside Python's parser."""

import json
import time

import numpy as np

from tests.support.daemon import Daemon

REPEATS = 5


def best_seconds(action):
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def main():
    print("rows x 50  megabytes  dry run (s)  whole job (s)  json.loads (s)")
    with Daemon("--threads", 2) as daemon:
        for rows in (2000, 20000):
            table = np.random.default_rng(0).normal(0.001, 0.02, size=(rows, 50))
            body = json.dumps({
                "variables": [{"name": "w", "lower": 0}],
                "uncertainty": [{"distribution": "scenarios", "rows": table.tolist()}],
                "objective": {"model": {"type": "portfolio"},
                              "risk": {"measure": "cvar", "level": 0.95}},
                "constraints": [{"coefficients": 1, "equals": 1}]}).encode()

            def dry_run():
                assert daemon.post("/v1/jobs?dry_run=true", body).status == 200

            def whole_job():
                assert daemon.post("/v1/jobs?wait=60", body).expect(201)["state"] == "succeeded"

            print(f"{rows:9}  {len(body) / 1e6:9.1f}  {best_seconds(dry_run):11.3f}  "
                  f"{best_seconds(whole_job):13.3f}  "
                  f"{best_seconds(lambda: json.loads(body)):14.3f}")


if __name__ == "__main__":
    main()
