"""The ways in which gmdi is run: the demo, the compose file's commands, and an installed package."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import polars as pl
import pytest
import yaml

from tests.harness import EXAMPLES, GMDI, RedisServer, Service, environment, eventually, installed
from tests.harness.processes import Program

ROOT = EXAMPLES.parent
AIRQUALITY = EXAMPLES / "airquality.csv"
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def run(*command, cwd=ROOT, env=None):
    done = subprocess.run(command, cwd=cwd, env=env or environment(), capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_completes_airquality(source):
    original, completed = pl.read_csv(AIRQUALITY, null_values="NA"), pl.read_csv(source, null_values="NA")
    assert completed.null_count().sum_horizontal().item() == 0
    assert completed.update(original).equals(completed) and completed.shape == original.shape


def test_the_demo_completes_airquality_whatever_settings_the_user_has(tmp_path):
    examples = shutil.copytree(EXAMPLES, tmp_path / "examples", ignore=shutil.ignore_patterns("*.imputed.*"))
    printed = run(sys.executable, "examples/demo.py", cwd=tmp_path, env=environment(api_keys="theirs"))
    assert all(part in printed for part in ["44 imputed cells", "Expected ozone", "density of ozone"])
    assert_completes_airquality(examples / "airquality.imputed.csv")
    assert list(tmp_path.iterdir()) == [examples]


def test_hadolint_accepts_the_dockerfile():
    run(Path(sys.executable).with_name("hadolint"), "Dockerfile")


def test_docker_compose_accepts_the_compose_file():
    run(installed("docker-compose"), "config", "--quiet")


def test_compose_publishes_only_the_api_and_only_on_loopback():
    published = [(name, port.partition(":")[0]) for name in SERVICES for port in SERVICES[name].get("ports", [])]
    assert published == [("api", "127.0.0.1")]


def command_of(instruction):
    return json.loads(re.search(rf"^{instruction} .*?(\[.*)", DOCKERFILE, re.MULTILINE)[1])


def in_container(name, redis_url, volume):
    """The command and environment that compose gives a service, with loopback for its network."""
    entrypoint = command_of("ENTRYPOINT")
    variables = {
        variable: re.sub(r"\$\{\w+:-(.*?)\}", r"\1", value)
        .replace("redis://redis:6379", redis_url)
        .replace("/data", str(volume))
        for variable, value in SERVICES[name]["environment"].items()
    }
    return [str(Path(GMDI).with_name(entrypoint[0])), *entrypoint[1:], *SERVICES[name]["command"]], variables


def test_the_compose_commands_make_a_service_that_keeps_a_fit_through_a_crash_of_redis(tmp_path):
    redis = RedisServer(tmp_path)
    where = ["--bind", "127.0.0.1", "--port", redis.url.rpartition(":")[2], "--dir", str(tmp_path)]
    redis.command = [*SERVICES["redis"]["command"], *where]
    api = Service(tmp_path, workers=0)
    api.command, variables = in_container("api", redis.url, tmp_path)
    api.env = environment(port=api.settings["port"]) | variables
    command, variables = in_container("worker", redis.url, tmp_path)

    with redis, api, ExitStack() as workers:
        assert redis.client.config_get("appendonly", "appendfsync", "maxmemory-policy") == {
            "appendonly": "yes",
            "appendfsync": "always",
            "maxmemory-policy": "noeviction",
        }
        _, program, *check = SERVICES["redis"]["healthcheck"]["test"]
        run(program, "-u", redis.url, *check)
        run(sys.executable, *command_of("HEALTHCHECK")[1:], env=api.env)

        fit = api.submit(api.upload(AIRQUALITY))
        redis.kill()
        redis.start()
        for number in range(2):
            workers.enter_context(Program(command, environment() | variables, tmp_path / f"worker-{number}.log"))
        eventually(lambda: "\ngmdi_workers 2.0\n" in api.http.get("/metrics").text, 600)
        assert api.ended(fit)["status"] == "succeeded"
        assert_completes_airquality(api.http.get(f"/v1/fits/{fit['id']}/imputed").content)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout_it_serves_and_imputes(source, tmp_path):
    uv = os.environ.get("UV") or shutil.which("uv")  # `uv run` sets UV
    if source == "wheel":
        run(uv, "build", "--out-dir", tmp_path)  # by way of the source distribution
        [package] = tmp_path.glob("*.whl")
    else:
        package = f"git+{ROOT.as_uri()}"
    run(uv, "venv", "--python", sys.executable, "venv", cwd=tmp_path)
    run(uv, "pip", "install", "--python", "venv", package, cwd=tmp_path)
    gmdi = str(tmp_path / "venv/bin/gmdi")

    [installed_packages] = tmp_path.glob("venv/lib/*/site-packages")
    [record] = installed_packages.glob("gmdi-*/RECORD")
    assert {re.split("[-/]", line)[0] for line in record.read_text().splitlines()} == {"gmdi", ".."}
    for theirs in ("app", "worker"):  # a project's own packages, ahead of ours on the path
        (tmp_path / "project" / theirs).mkdir(parents=True)
        (tmp_path / "project" / theirs / "__init__.py").write_text("raise SystemExit('not gmdi')")
    beside = {"PYTHONPATH": str(tmp_path / "project")}

    service = Service(tmp_path)
    service.command, service.env = [gmdi, "serve"], service.env | beside
    with service:
        page = service.http.get("/").raise_for_status().text
        assert page == (ROOT / "app/web/index.html").read_text()
        for address in [*re.findall(r'(?:src|href)="(/?web/.*?)"', page), "/docs"]:
            service.http.get(address).raise_for_status()
        example = service.http.get("/web/penguins.csv").content
        assert example == (EXAMPLES / "penguins.csv").read_bytes()
        service.fit(example)

    run(gmdi, "impute", shutil.copy(AIRQUALITY, tmp_path), cwd=tmp_path / "project", env=environment() | beside)
    assert_completes_airquality(tmp_path / "airquality.imputed.csv")


def test_a_process_starts_without_the_libraries_that_are_slow_to_import():
    slow = {"scipy.stats", "scipy.optimize", "pandas", "pyarrow"}
    code = f"import sys, gmdi.app.api, gmdi.worker.tasks; print(sorted({slow} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
