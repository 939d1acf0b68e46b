import pytest

from tests.api.clients import AIRQUALITY, KEYS, LIMITS
from tests.harness import Service


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture(scope="session")
def air(service):
    """The address of a fit of airquality on the shared service."""
    return f"/v1/fits/{service.fit(AIRQUALITY)['id']}"


@pytest.fixture(scope="package")
def guarded(tmp_path_factory):
    """A service with keys and low limits."""
    with Service(tmp_path_factory.mktemp("guarded"), api_keys=KEYS, log_level="debug", **LIMITS) as running:
        running.http.headers["Authorization"] = "Bearer red-secret-1"
        yield running


@pytest.fixture(scope="package")
def guarded_air(guarded):
    return f"/v1/fits/{guarded.fit(AIRQUALITY)['id']}"
