"""A model from a bundle of any format that a release has written."""

import math
from functools import partial
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from gmdi.answers.description import (
    LayerModel,
    ModelDescription,
    RowsModel,
    describe_layer,
    describe_scales,
    factor_name,
)
from gmdi.answers.model import Model
from gmdi.bundle import Bundle, decode_with_format
from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.arrays import Floats
from gmdi.models.format_1.mixture import CodedMixture
from gmdi.models.panel.keys import Keys
from gmdi.models.panel.layers import Grouping, Kind
from gmdi.models.panel.mixture import PanelMixture
from gmdi.models.panel.tracks import Track
from gmdi.models.variables import Variable
from gmdi.rules.findings import Findings


def decode_model(stored: bytes) -> Model:
    return unpack_model(*decode_with_format(stored))


def unpack_model(version: int, bundle: Bundle) -> Model:
    if version == 1:
        return _from_format_1(bundle)
    return Model.unpack(_from_format_2(bundle) if version == 2 else bundle)


def _from_format_1(bundle: Bundle) -> Model:
    meta = bundle.meta
    variables = [variable | {"type": variable["kind"]} for variable in meta["variables"]]
    declared = {name: _declared(**bounds) for name, bounds in meta["bounds"].items()}
    mixture = partial(CodedMixture, codes=[np.array(variable["codes"]) for variable in variables])
    as_format_2 = Bundle(meta | {"variables": variables, "declared": declared}, bundle.arrays)
    return Model.unpack(_from_format_2(as_format_2), mixture if "components" in bundle.arrays else None)


def _from_format_2(bundle: Bundle) -> Bundle:
    """It said neither which kind of mixture it had nor what was fitted, so both are read from its arrays."""
    meta, arrays = bundle
    variables = TypeAdapter(list[Variable]).validate_python(meta["variables"])
    rows = RowsModel(table=None, fitted=meta["report"]["rows_fitted"])
    description = ModelDescription(scales=describe_scales(variables), rows=rows)
    kind = "independent" if meta["report"]["method"] == "adaptive" else "knots"
    if any(name.startswith(("layer ", "odds ")) for name in arrays):
        kind = "layered"
        mixture = PanelMixture.of(variables, **arrays)
        keys = Findings.model_validate(meta["findings"]).keys
        description.layers = [layer for track in mixture.tracks for layer in _layers_of(track, mixture.encoding, keys)]
        description.persistent_levels = [factor_name(mixture.encoding, track.columns[0]) for track in mixture.odds]
    return Bundle(meta | {"mixture": kind, "description": description.model_dump()}, arrays)


def _layers_of(track: Track, encoding: Encoding, keys: Keys) -> list[LayerModel]:
    """A track keeps no covariance of its level, which every column of a group's layer had."""
    depth, is_timed, period = track.grouping.tolist()
    level: dict[Kind, Floats] = {"level": np.eye(len(track.columns))} if depth and not period else {}
    moving: list[Kind] = ["trend", "slow", "fast"]
    covariances = level | dict(zip(moving, track.covariances, strict=True))
    columns = [encoding.variables[encoding.coordinates[j]].name for j in track.columns]
    return describe_layer(Grouping(int(depth), bool(is_timed), period), covariances, columns, keys)


def _declared(lower: float | str, upper: float | str, transform: str) -> dict[str, Any]:
    ends = {"min": float(lower), "max": float(upper)}
    return {name: end for name, end in ends.items() if math.isfinite(end)} | {"transform": transform}
