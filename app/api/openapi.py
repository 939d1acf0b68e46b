"""The OpenAPI document, and the page at /docs that shows it with no CDN."""

from typing import Any

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from gmdi.app.api.problems import Problem
from gmdi.release import VERSION

INTRODUCTION = """
Fills the gaps in a table, and says how sure it is.

**In one call:** send a table to `POST /v1/impute`, and the completed table comes back.

**Step by step:** upload it to `POST /v1/datasets`, start a fit with `POST /v1/fits`, wait with
`GET /v1/fits/{fit_id}?wait=60`, then ask the fit questions.

- Columns go by name, and rows by their position among the data rows, from 0. Values are in your own units.
- `lower` and `upper` are a credible interval of the quantity beside them.
  `predictive_lower` and `predictive_upper` are where the value itself lies.
- Whatever was guessed, skipped or could not be done is in `warnings`.
- Every error is `application/problem+json`, and its `detail` says what to do.
- If the service has API keys, send yours as `Authorization: Bearer KEY`.
"""
TAGS = {
    "impute": "A table in, the completed table out.",
    "datasets": "Uploaded tables, and how they were understood.",
    "fits": "Models of a dataset. Workers fit them.",
    "answers": "Questions to a fit that has succeeded.",
    "analysis": "Whether the chains agree, and regressions pooled over imputations.",
    "validations": "How well a fit's options recover observed cells that are hidden from them.",
    "health": "For whoever runs the service. These need no key.",
}


def documented_app(**options: Any) -> FastAPI:
    app: FastAPI = FastAPIOffline(
        title="gmdi",
        version=VERSION,
        description=INTRODUCTION,
        openapi_tags=[{"name": name, "description": description} for name, description in TAGS.items()],
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
        generate_unique_id_function=lambda route: route.name,
        **options,
    )
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        return app.openapi_schema or _with_problems_and_keys(generate())

    app.openapi = openapi  # type: ignore[method-assign]
    return app


def _with_problems_and_keys(document: dict[str, Any]) -> dict[str, Any]:
    """Add, in place, what middleware does and so no route declares."""
    document["components"]["schemas"]["Problem"] = Problem.model_json_schema()
    for name in ("Spelling", "Codebook"):  # of a column's field that answers leave out
        document["components"]["schemas"].pop(name, None)
    key = {"type": "http", "scheme": "bearer", "description": "Needed only if the service has GMDI_API_KEYS."}
    document["components"]["securitySchemes"] = {"key": key}
    for path, operations in document["paths"].items():
        for operation in operations.values() if path.startswith("/v1/") else ():
            operation["security"] = [{"key": []}, {}]
    return document
