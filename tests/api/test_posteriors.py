import pytest

from gmdi.app.api import create_app
from gmdi.settings import Settings
from tests.api.clients import LIMITS, SMALL, detail, in_process, metric


def test_the_cache_stays_within_its_bound_and_evicted_fits_answer_as_before(guarded):
    fits = [f"/v1/fits/{guarded.fit(SMALL, seed=seed, chains=1, sweeps=3000, thin=1)['id']}" for seed in range(6)]
    first, sizes = [], []
    for fit in fits:
        first.append(guarded.http.get(f"{fit}/imputed").content)
        sizes.append(metric(guarded, "gmdi_cached_bytes"))
    stored = sum(len(guarded.http.get(f"{fit}/draws?format=npz").content) for fit in fits)
    assert 0 < max(sizes) <= LIMITS["cache_bytes"] < stored
    assert [guarded.http.get(f"{fit}/imputed").content for fit in fits] == first


@pytest.mark.anyio
@pytest.mark.parametrize(
    ("route", "body"), [("expectation", {"targets": ["y"]}), ("impute", [{"x": 1}]), ("sample", {"n": 1})]
)
async def test_a_delete_holds_in_every_api_process(service, route, body):
    fit = f"/v1/fits/{service.fit(SMALL)['id']}"
    other = create_app(Settings(redis_url=service.redis_url, api_keys=[]))
    async with in_process(other) as client:
        assert (await client.get(f"{fit}/imputed")).content == service.http.get(f"{fit}/imputed").content
        assert other.state.posteriors.nbytes > 0
        service.http.delete(fit)
        detail(await client.post(f"{fit}/{route}", json=body), 404)
        assert other.state.posteriors.nbytes == 0
