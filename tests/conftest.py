from contextlib import ExitStack

import pytest

from tests.api.clients import KEYS, LIMITS
from tests.harness import Service


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One real `gmdi serve`, with no keys and the embedded server. Tests share it, so none may disturb it."""
    with Service(tmp_path_factory.mktemp("service"), workers=2) as running:
        yield running


@pytest.fixture(scope="session")
def guarded(tmp_path_factory):
    """A shared service with keys and low limits."""
    with Service(tmp_path_factory.mktemp("guarded"), api_keys=KEYS, log_level="debug", **LIMITS) as running:
        running.http.headers["Authorization"] = "Bearer red-secret-1"
        yield running


@pytest.fixture
def start_service(tmp_path_factory):
    """Starts a `gmdi serve` of the test's own. Keywords are settings, such as `workers=0` or `api_keys="a:1"`."""
    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(Service(tmp_path_factory.mktemp("service"), **settings))
