"""Start the service, complete airquality.csv over HTTP, and ask the fit some questions. `make demo` runs this."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

TABLE = Path(__file__).with_name("airquality.csv")
COMPLETED = TABLE.with_suffix(".imputed.csv")


def main() -> None:
    with service() as api:
        fit = upload_and_fit(api)
        show_cells(api, fit)
        show_expectation(api, fit)
        show_density(api, fit)
        COMPLETED.write_bytes(api.get(f"{fit}/imputed").content)
    print(f"\nWrote the completed table to {os.path.relpath(COMPLETED)}.")
    print("Next, run `make serve` and open http://127.0.0.1:8000 to try a table of your own.")


def upload_and_fit(api: httpx.Client) -> str:
    """Gives the address of the fit, once a worker has finished it."""
    dataset = api.post("/v1/datasets", content=TABLE.read_bytes()).json()
    gaps = " and ".join(
        f"{column['missing']} in {column['name']}" for column in dataset["columns"] if column["missing"]
    )
    print(f"Uploaded {TABLE.name}: {dataset['rows']} days of New York's air in 1973. Its gaps: {gaps}.")

    fit = api.post("/v1/fits", json={"dataset_id": dataset["id"], "seed": 1}).json()
    address = f"/v1/fits/{fit['id']}"
    while fit["status"] in ("queued", "running"):
        fit = api.get(address, params={"wait": 30}).json()
    if fit["status"] != "succeeded":
        sys.exit(f"The fit did not succeed: {fit['error']}")
    print(f"A worker took the fit from the queue, and finished it with the {fit['method']} method.")
    for warning in fit["warnings"]:
        print(f"Warning: {warning['message']}")
    return address


def show_cells(api: httpx.Client, fit: str) -> None:
    cells = api.get(f"{fit}/cells", params={"format": "json"}).json()
    print(f"\nThe first of the {len(cells)} imputed cells, each with a 95% interval for its true value")
    print(f"{'row':>6}  {'column':<8}{'value':>6}{'interval':>18}")
    for cell in cells[:8]:
        print(f"{cell['row']:>6}  {cell['column']:<8}{cell['value']:>6.0f}{interval(cell, 'predictive_'):>18}")


def show_expectation(api: httpx.Client, fit: str) -> None:
    days = [{"Temp": temperature} for temperature in (60, 70, 80, 90)]
    results = api.post(f"{fit}/expectation", json={"targets": ["Ozone"], "given": days}).json()["results"]
    print("\nExpected ozone (ppb) given the temperature (F), with 95% intervals")
    print(f"{'Temp':>6}{'Ozone':>8}{'the mean':>14}{'one day':>14}")
    for day, result in zip(days, results, strict=True):
        ozone = result["Ozone"]
        print(f"{day['Temp']:>6}{ozone['mean']:>8.1f}{interval(ozone):>14}{interval(ozone, 'predictive_'):>14}")


def show_density(api: httpx.Client, fit: str) -> None:
    query = {"grid": {"Ozone": {"min": 10, "max": 150, "points": 15}}, "given": {"Temp": 85}}
    answer = api.post(f"{fit}/density", json=query).json()
    print("\nThe density of ozone on a day of 85 F")
    for ozone, density in zip(answer["axes"]["Ozone"], answer["density"], strict=True):
        print(f"{ozone:>6.0f}  {density:.4f}  {'#' * round(50 * density / max(answer['density']))}")


def interval(answer: dict[str, float], kind: str = "") -> str:
    return f"{answer[f'{kind}lower']:.0f} to {answer[f'{kind}upper']:.0f}"


@contextmanager
def service() -> Iterator[httpx.Client]:
    """A client of `gmdi serve`, which runs on a free port and leaves no data behind."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    url = f"http://127.0.0.1:{port}"
    command = [str(Path(sys.executable).with_name("gmdi")), "serve", "--port", str(port), "--workers", "1"]
    environment = {name: value for name, value in os.environ.items() if not name.upper().startswith("GMDI_")}
    print(f"Starting the service at {url}", flush=True)
    with (
        TemporaryDirectory() as data,
        subprocess.Popen([*command, "--data-dir", data], env=environment | {"GMDI_LOG_LEVEL": "warning"}) as process,
        httpx.Client(base_url=url, timeout=60, trust_env=False, event_hooks={"response": [raise_problem]}) as api,
    ):
        try:
            await_ready(api, process)
            yield api
        finally:
            process.terminate()


def await_ready(api: httpx.Client, process: subprocess.Popen[bytes]) -> None:
    while process.poll() is None:
        with suppress(httpx.HTTPError):
            api.get("/readyz")
            return
        time.sleep(0.1)
    sys.exit("The service did not start.")


def raise_problem(response: httpx.Response) -> None:
    if response.is_error:
        response.read()
        raise httpx.HTTPStatusError(response.json()["detail"], request=response.request, response=response)


if __name__ == "__main__":
    main()
