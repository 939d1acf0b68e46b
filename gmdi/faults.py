"""What pydantic finds wrong with options, in sentences that name the option."""

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from gmdi.errors import BadInput

Options = TypeVar("Options", bound=BaseModel)
MOST_FAULTS = 5
# What pydantic adds to a field's path for each of the types that the field may have.
_ALTERNATIVE = re.compile(r"(constrained-)?(bool|int|float|str)|formula|(literal|list|dict|function-\w+)\[.*\]")


def validated(kind: type[Options], values: Mapping[str, Any]) -> Options:
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        faults = sentences(error, list(kind.model_fields))
        raise BadInput(" ".join(faults[:MOST_FAULTS])) from None


def sentences(error: ValidationError, known: Sequence[str] = ()) -> list[str]:
    """One for each fault. An unknown option is compared with the `known` ones."""
    found = []
    for fault in merged(error.errors()):
        name = ".".join(map(str, fault["loc"]))
        if fault["type"] == "extra_forbidden":
            near = get_close_matches(name, known, n=1) if len(fault["loc"]) == 1 else []
            found.append(f"{name}: there is no such option." + (f" Did you mean {near[0]!r}?" if near else ""))
        else:
            message = fault["msg"].removeprefix("Value error, ").rstrip(".")
            found.append(f"{name}: {message}." if name else f"{message}.")
    return found


def merged(faults: Sequence[Mapping[str, Any]], field_at: int = 0) -> list[dict[str, Any]]:
    """A field that may have several types gets an error for each. They become one, which lists what it may be.

    `field_at` is the place in a fault's path at which its field's name starts.
    """
    places: dict[tuple[Any, ...], list[Mapping[str, Any]]] = {}
    for fault in faults:
        place = fault["loc"]
        is_within_a_field = len(place) > field_at + 1 and fault["type"] != "extra_forbidden"
        if is_within_a_field and _ALTERNATIVE.fullmatch(str(place[-1])):
            place = place[:-1]
        places.setdefault(place, []).append(fault)
    return [
        {**alike[0], "loc": place, "msg": _either([fault["msg"] for fault in alike])} for place, alike in places.items()
    ]


def _either(messages: list[str]) -> str:
    first, *others = dict.fromkeys(message.partition(", unable to")[0] for message in messages)
    return ", or ".join([first, *(other.removeprefix("Input should be ") for other in others)])
