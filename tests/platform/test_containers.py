"""Behind nginx, in Kubernetes' environment, and with nowhere to write."""

import re
import shutil
import subprocess
import sys
from contextlib import suppress

import httpx
from playwright.sync_api import expect

from gmdi.settings import Settings
from tests.harness import EXAMPLES, Service, environment, eventually, free_port, installed
from tests.harness.browser import chromium
from tests.harness.processes import Program

ROOT, AIR = EXAMPLES.parent, (EXAMPLES / "airquality.csv").read_bytes()


def nginx(directory, port, upstream):
    [location] = re.findall(r"```nginx\n(.*?)```", (ROOT / "docs/platforms.md").read_text(), re.DOTALL)
    paths = "".join(f"{kind}_temp_path {directory};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    server = f"listen 127.0.0.1:{port}; {location.replace('http://127.0.0.1:8000', upstream)}"
    (directory / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {directory}/pid; events {{}} "
        f"http {{ access_log off; {paths} server {{ {server} }} }}"
    )
    command = [installed("nginx", "nginx-light"), "-e", "stderr", "-c", directory / "nginx.conf"]
    return Program(command, None, directory / "nginx.log")


def test_everything_works_under_a_proxys_prefix_and_keys_are_enforced(tmp_path):
    port = free_port()
    with Service(tmp_path, root_path="gmdi/", api_keys="key") as service, nginx(tmp_path, port, service.url):
        http = httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60)

        def is_up():
            with suppress(httpx.TransportError):
                return http.get("/gmdi/readyz").is_success

        eventually(is_up)
        for refused in (http.get("/gmdi/v1/fits"), http.head("/gmdi/v1/fits"), service.http.get("/v1/fits")):
            assert refused.status_code == 401
        assert not service.http.get("/gmdi/v1/fits").is_success
        http.headers["Authorization"] = "Bearer key"
        assert http.get(http.post("/gmdi/v1/datasets", content=AIR).headers["location"]).json()["rows"] == 153
        fit = http.post("/gmdi/v1/impute", content=AIR).headers["content-location"]
        assert http.get(fit).json()["status"] == "succeeded"
        assert http.get("/gmdi/openapi.json").json()["servers"] == [{"url": "/gmdi"}]

        with chromium() as browser:
            page = browser.new_page()
            page.goto(f"{http.base_url}/gmdi")
            page.get_by_label("API key").fill("key")
            page.get_by_role("button", name="Continue").click()
            page.get_by_role("button", name="Try the example").click()
            expect(page.get_by_role("button", name="Fill the gaps")).to_be_visible(timeout=30_000)
            page.get_by_role("link", name="API").click()
            expect(page.get_by_text("Uploaded tables, and how they were understood.")).to_be_visible(timeout=30_000)


def test_the_variables_of_a_kubernetes_service_are_not_settings(monkeypatch):
    for name in ("PORT", "PORT_8000_TCP", "REDIS_PORT"):
        monkeypatch.setenv(f"GMDI_{name}", "tcp://10.0.0.11:80")
    assert Settings().port == 8000 and Settings(port=9000).port == 9000


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    """A file in the place of each cache directory stops even root."""
    shutil.copytree(ROOT / "gmdi", tmp_path / "gmdi", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "gmdi/models/kernels/small.py").write_text(
        "from gmdi.models.kernels.compiler import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"
    )
    for package in tmp_path.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], "/dev/null/none")
    script = "import gmdi.app.supervisor.service, gmdi.worker.pool, gmdi.models.kernels.small as s; print(s.double(2))"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment() | nowhere, capture_output=True
    )
    assert done.stdout == b"4\n", done.stderr.decode()
