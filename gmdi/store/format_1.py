"""What format 1 stored, in today's terms."""

import math
from typing import Any

import numpy as np

from gmdi.answers import Model
from gmdi.bundle import Bundle
from gmdi.models.adaptive.mixture import symmetric, triangle

_TASKS = {"run_piece": "run_subtask", "join_pieces": "join_subtasks"}


def task(stored: dict[str, Any]) -> dict[str, Any]:
    return {"index": stored.get("piece")} | stored | {"name": _TASKS.get(stored["name"], stored["name"])}


def model(bundle: Bundle) -> Model:
    meta, arrays = bundle.meta, dict(bundle.arrays)
    variables = [variable | {"type": variable["kind"]} for variable in meta["variables"]]
    if (packed := arrays.pop("components", None)) is not None:
        d = sum(1 if variable["scale"] else len(variable["codes"][0]) for variable in variables)
        precisions, pulls, _, factors = np.split(packed[:, :-1], np.cumsum([triangle(d), d, 1]), axis=1)
        means = -np.linalg.solve(symmetric(precisions, d), pulls[..., None])[..., 0]
        arrays |= {"log_weights": packed[:, -1], "means": means, "precisions": precisions, "state_factors": factors}
    declared = {name: _declared(**bounds) for name, bounds in meta["bounds"].items()}
    return Model.unpack(Bundle(meta | {"variables": variables, "declared": declared}, arrays))


def _declared(lower: float | str, upper: float | str, transform: str) -> dict[str, Any]:
    ends = {"min": float(lower), "max": float(upper)}
    return {name: end for name, end in ends.items() if math.isfinite(end)} | {"transform": transform}
