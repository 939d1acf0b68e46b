"""The `gmdi` command. Each subcommand imports what it needs when it runs, so that `--help` is quick."""

import sys

import typer
from pydantic import ValidationError

from gmdi.app.cli.impute import impute
from gmdi.app.cli.service import serve, worker
from gmdi.errors import GmdiError

cli = typer.Typer(
    help="Fill the gaps in a table, and say how sure that is.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (serve, worker, impute):
    cli.command()(command)


def main() -> None:
    try:
        cli()
    except GmdiError as error:
        sys.exit(f"Error: {error}")
    except ValidationError as error:
        sys.exit("\n".join(f"Error: {fault}" for fault in _faults(error)))


def _faults(error: ValidationError) -> list[str]:
    faults = []
    for fault in error.errors():
        name = ".".join(map(str, fault["loc"]))
        name = f"GMDI_{name.upper()}" if error.title == "Settings" else name
        message = "there is no such option" if fault["type"] == "extra_forbidden" else fault["msg"]
        faults.append(f"{name}{': ' if name else ''}{message.removeprefix('Value error, ').rstrip('.')}.")
    return faults
