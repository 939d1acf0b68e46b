"""A model from a bundle of any format that a release has written."""

import math
from functools import partial
from typing import Any

import numpy as np

from gmdi.answers.model import Model
from gmdi.bundle import Bundle, decode_with_format
from gmdi.models.format_1.mixture import CodedMixture


def decode_model(stored: bytes) -> Model:
    return unpack_model(*decode_with_format(stored))


def unpack_model(version: int, bundle: Bundle) -> Model:
    return _from_format_1(bundle) if version == 1 else Model.unpack(bundle)


def _from_format_1(bundle: Bundle) -> Model:
    meta = bundle.meta
    variables = [variable | {"type": variable["kind"]} for variable in meta["variables"]]
    declared = {name: _declared(**bounds) for name, bounds in meta["bounds"].items()}
    mixture = partial(CodedMixture, codes=[np.array(variable["codes"]) for variable in variables])
    described = Bundle(meta | {"variables": variables, "declared": declared}, bundle.arrays)
    return Model.unpack(described, mixture if "components" in bundle.arrays else None)


def _declared(lower: float | str, upper: float | str, transform: str) -> dict[str, Any]:
    ends = {"min": float(lower), "max": float(upper)}
    return {name: end for name, end in ends.items() if math.isfinite(end)} | {"transform": transform}
