"""Writes the store that every later release must be able to open: `python -m tests.store.format_1`.

Once format 1 is released, the files stay as they are. A new format gets files of its own beside them.
"""

import json
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.harness import EXAMPLES, RedisServer, Service

STORE = Path(__file__).with_name("format_1.rdb")
ANSWERS = Path(__file__).with_name("format_1.json")

PENGUINS = {"method": "adaptive", "chains": 2, "components": 3, "sweeps": 8}, "bill_length_mm", "body_mass_g", 4000
OZONE = (
    {"method": "gmdi", "knots": 12, "chains": 2, "sweeps": 8, "columns": {"Ozone": {"transform": "log"}}},
    "Ozone",
    "Temp",
    80,
)


def questions(service: Service):
    """Fill the store, and give the requests whose answers are kept."""
    for name, (options, target, condition, value) in {"penguins.csv": PENGUINS, "airquality.csv": OZONE}.items():
        fit = service.fit(EXAMPLES / name, **options)
        path, given = f"/v1/fits/{fit['id']}", {condition: value}
        yield f"/v1/datasets/{fit['dataset_id']}", None
        yield path, None
        yield f"{path}/imputed?format=json&limit=12", None
        yield f"{path}/cells?format=json&limit=12", None
        yield f"{path}/expectation", {"targets": [target], "given": [given, {}]}
        yield f"{path}/density", {"grid": {target: [35, 40, 50]}, "given": given}
    validation = service.http.post(f"{path}/validations", json={}).raise_for_status().json()
    path += f"/validations/{validation['id']}"
    assert service.http.get(path, params={"wait": 60}).json()["status"] == "succeeded"
    yield path, None


def ask(service: Service, path, body):
    return service.http.request("POST" if body else "GET", path, json=body).raise_for_status().json()


def main():
    with TemporaryDirectory() as name, RedisServer(directory := Path(name)) as server:
        with Service(directory, redis_url=server.url) as service:
            answers = [
                {"path": path, "body": body, "answer": ask(service, path, body)} for path, body in questions(service)
            ]
            service.stop()
        with Service(directory, redis_url=server.url, workers=0) as service:
            queued = service.submit(answers[0]["answer"], **PENGUINS[0])
        server.client.delete(*server.client.keys("rq:worker*"), "gmdi:workers", "gmdi:housekeeping")
        server.client.save()
        shutil.copy(directory / "dump.rdb", STORE)
    lines = ",\n".join(map(json.dumps, answers))
    ANSWERS.write_text(f'{{"queued": {json.dumps(queued["id"])}, "answers": [\n{lines}\n]}}\n')


if __name__ == "__main__":
    main()
