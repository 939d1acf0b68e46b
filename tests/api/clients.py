"""What the API's tests send, and how they read what comes back."""

import io
from contextlib import asynccontextmanager

import httpx
import pandas as pd
from prometheus_client.parser import text_string_to_metric_families

from tests.harness import EXAMPLES

AIRQUALITY = (EXAMPLES / "airquality.csv").read_bytes()
PENGUINS = (EXAMPLES / "penguins.csv").read_bytes()
SMALL = b"x,y\n" + b"".join(b"%d.5,%s\n" % (i, b"" if i % 7 == 3 else b"%d.25" % (2 * i + i % 3)) for i in range(30))

KEYS = "red:red-secret-1,red:red-secret-2,blue:blue-secret,bare-secret,fuzz:fuzz-secret,page:page-secret"
LIMITS = {
    "max_upload_bytes": 2**23,
    "max_decompressed_bytes": 2**25,
    "max_json_bytes": 2**18,
    "max_rows": 100_000,
    "max_columns": 500,
    "max_fit_bytes": 2**29,
    "max_fit_seconds": 600,
    "cache_bytes": 2**20,
    "max_requests_per_minute": 10**6,
}


@asynccontextmanager
async def in_process(app):
    """A client of an application that runs in this process."""
    transport = httpx.ASGITransport(app)
    async with (
        app.router.lifespan_context(app),
        httpx.AsyncClient(transport=transport, base_url="http://localhost") as client,
    ):
        yield client


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def detail(response, status):
    """The detail of a well-formed problem with this status."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert problem["status"] == status and problem["title"]
    return problem["detail"]


def frame(response):
    assert response.status_code == 200, response.text
    return pd.read_csv(io.BytesIO(response.content))


def metric(service, name, **labels):
    families = text_string_to_metric_families(service.http.get("/metrics").text)
    samples = [sample for family in families for sample in family.samples]
    return sum(sample.value for sample in samples if sample.name == name and labels.items() <= sample.labels.items())
