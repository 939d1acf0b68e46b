"""The tasks that format 1 stored, in today's terms."""

from typing import Any

_TASKS = {"run_piece": "run_subtask", "join_pieces": "join_subtasks"}


def task(stored: dict[str, Any]) -> dict[str, Any]:
    return {"index": stored.get("piece")} | stored | {"name": _TASKS.get(stored["name"], stored["name"])}
