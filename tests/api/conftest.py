import pytest

from tests.api.clients import AIRQUALITY


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture(scope="session")
def air(service):
    """The address of a fit of airquality on the shared service."""
    return f"/v1/fits/{service.fit(AIRQUALITY)['id']}"


@pytest.fixture(scope="session")
def guarded_air(guarded):
    return f"/v1/fits/{guarded.fit(AIRQUALITY)['id']}"
