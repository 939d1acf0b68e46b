"""Liveness, readiness and metrics."""

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from pydantic import BaseModel, Field

from gmdi.app.api.problems import RETRY_SECONDS, documented

router = APIRouter(tags=["health"], responses=documented(403))


class Health(BaseModel):
    status: str = Field(description="Always `ok`.", examples=["ok"])


class Readiness(Health):
    workers: int = Field(description="The workers that are alive.", examples=[2])


@router.get("/healthz")
async def health() -> Health:
    """The process lives. Redis is not asked."""
    return Health(status="ok")


@router.get("/readyz", responses=documented(503))
async def readiness(request: Request) -> Readiness:
    """Redis answers and a worker is alive; or else 503."""
    if workers := await request.app.state.watcher.workers():
        return Readiness(status="ok", workers=workers)
    detail = "No worker is alive, so fits would wait. Let one finish starting, or run `gmdi worker`."
    raise HTTPException(503, detail, {"Retry-After": str(RETRY_SECONDS)})


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(request: Request) -> Response:
    """For Prometheus. It still answers when Redis does not, with `gmdi_redis_up 0`."""
    shared = request.app.state
    return Response(shared.metrics.text(shared.store, shared.posteriors.nbytes), media_type=CONTENT_TYPE_PLAIN_0_0_4)
