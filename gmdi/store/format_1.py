"""What format 1 stored, in today's terms."""

import math
from functools import partial
from typing import Any

import numpy as np

from gmdi.answers import Model
from gmdi.bundle import Bundle
from gmdi.models.format_1.mixture import CodedMixture

_TASKS = {"run_piece": "run_subtask", "join_pieces": "join_subtasks"}


def task(stored: dict[str, Any]) -> dict[str, Any]:
    return {"index": stored.get("piece")} | stored | {"name": _TASKS.get(stored["name"], stored["name"])}


def model(bundle: Bundle) -> Model:
    meta = bundle.meta
    variables = [variable | {"type": variable["kind"]} for variable in meta["variables"]]
    declared = {name: _declared(**bounds) for name, bounds in meta["bounds"].items()}
    mixture = partial(CodedMixture, codes=[np.array(variable["codes"]) for variable in variables])
    described = Bundle(meta | {"variables": variables, "declared": declared}, bundle.arrays)
    return Model.unpack(described, mixture if "components" in bundle.arrays else None)


def _declared(lower: float | str, upper: float | str, transform: str) -> dict[str, Any]:
    ends = {"min": float(lower), "max": float(upper)}
    return {name: end for name, end in ends.items() if math.isfinite(end)} | {"transform": transform}
