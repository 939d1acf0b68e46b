"""The `gmdi` command. Each subcommand imports what it needs when it runs, so that `--help` is quick."""

import atexit
import gc
import sys
from collections.abc import Sequence

import typer
from pydantic import ValidationError

from gmdi.app.cli.service import serve, worker
from gmdi.errors import GmdiError
from gmdi.faults import sentences

YOUNG_OBJECTS = 100_000  # that the garbage collector waits for
_ON_FILES = {
    "impute": "Complete a table on this machine, with no server.",
    "pool": "Fit a formula to a table with gaps, and print the pooled estimates.",
    "describe": "Print a table's characteristics, by group, pooled over imputations.",
}


def main() -> None:
    # Imports make a million objects and no garbage. Searching them, at the start and at exit, takes a fifth of a run.
    gc.set_threshold(YOUNG_OBJECTS)
    atexit.register(gc.freeze)
    try:
        _commands(sys.argv[1:])()
    except GmdiError as error:
        sys.exit(f"Error: {error}")
    except ValidationError as error:
        sys.exit("\n".join(f"Error: {_as_variable(fault, error)}" for fault in sentences(error)))


def _commands(arguments: Sequence[str]) -> typer.Typer:
    cli = typer.Typer(
        help="Fill the gaps in a table, and say how sure that is.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    cli.command()(serve)
    cli.command()(worker)
    for name, summary in _ON_FILES.items():
        add = cli.command(name, help=summary)
        if name in arguments:
            from gmdi.app.cli import commands

            add(getattr(commands, name))
        else:  # it is only listed, which needs none of its flags: they come from classes that are slow to import
            add(lambda: None)
    return cli


def _as_variable(fault: str, error: ValidationError) -> str:
    """A setting goes by the name of its environment variable."""
    name, colon, message = fault.partition(":")
    return f"GMDI_{name.upper()}:{message}" if colon and error.title == "Settings" else fault
