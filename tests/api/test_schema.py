"""Schemathesis sends what the OpenAPI document allows and what it forbids, and checks each answer against it."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.api.clients import AIRQUALITY, bearer

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
]
# Real ids take the requests past the 404.
CONFIGURATION = """
[parameters]
fit_id = "{fit_id}"
dataset_id = "{dataset_id}"
validation_id = "{id}"
"body.dataset_id" = "{dataset_id}"
"""


@pytest.mark.parametrize(
    "extent",
    [
        "--exclude-method=DELETE --phases=examples,fuzzing --max-examples=3",
        pytest.param("--exclude-method=DELETE --max-examples=150", marks=pytest.mark.slow),
        pytest.param("--max-examples=20", marks=pytest.mark.slow),  # its deletes soon leave nothing to ask
    ],
)
def test_no_request_gets_a_server_error_or_an_answer_outside_the_schema(guarded, tmp_path, extent):
    own = bearer("fuzz-secret")
    fit = guarded.http.post("/v1/impute?seed=1", content=AIRQUALITY, headers=own).headers["content-location"]
    validation = guarded.http.post(f"{fit}/validations", headers=own).json()
    (tmp_path / "schemathesis.toml").write_text(CONFIGURATION.format(**validation))
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{guarded.url}/openapi.json", "--seed=1"]
    command += [*extent.split(), f"--checks={','.join(CHECKS)}"]
    command += ["--header=Authorization: Bearer fuzz-secret", "--suppress-health-check=all", "--request-timeout=120"]
    run = subprocess.run(command, cwd=tmp_path, env=os.environ | {"no_proxy": "*"}, capture_output=True, text=True)
    while datasets := guarded.http.get("/v1/datasets", headers=own).json()["items"]:
        for dataset in datasets:
            guarded.http.delete(f"/v1/datasets/{dataset['id']}?cascade=true", headers=own).raise_for_status()
    print(run.stdout, run.stderr)
    assert run.returncode == 0


def test_every_field_is_described_and_every_reference_leads_somewhere(service):
    answer = service.http.get("/openapi.json")
    schemas = answer.json()["components"]["schemas"]
    assert set(re.findall(r"#/components/schemas/([\w-]+)", answer.text)) == set(schemas)
    fields = {f"{name}.{key}": field for name in schemas for key, field in schemas[name].get("properties", {}).items()}
    assert [name for name, field in fields.items() if "description" not in field] == []
