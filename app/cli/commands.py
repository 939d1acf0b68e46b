"""The commands that fit a file, and their options. Each imports its work when it runs, so that `--help` is quick."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from gmdi.app.cli.flags import Family, File, Report, Shifts, Where, analysing, options_of, with_flags, writing
from gmdi.app.flat_options import parse_shifts
from gmdi.errors import BadInput
from gmdi.faults import validated
from gmdi.tables import TableFormat

Imputations = Annotated[int, analysing("How many imputations.", "--imputations", "-m")]
Results = Annotated[
    Path | None, writing("Also write the table, such as results.csv or results.xlsx.", "--output", "-o")
]


@with_flags
def impute(
    file: File,
    *,
    output: Annotated[
        Path | None, writing("Default: NAME.imputed.EXT beside the file. - is standard output.", "--output", "-o")
    ] = None,
    format: Annotated[TableFormat | None, writing("Default: by the output's name, or the file's.")] = None,
    m: Annotated[int | None, writing("Draw this many completed tables, stacked.", "--imputations", "-m", min=1)] = None,
    include: Annotated[bool, writing("With -m, put the incomplete table first, for R's mice.", "--include")] = False,
    spreadsheet_safe: Annotated[bool, writing("In CSV, disarm text like a formula.", "--spreadsheet-safe")] = False,
    report: Report = None,
    validate: Annotated[bool, writing("Hide known cells, and say how well they are filled.", "--validate")] = False,
    formula: Annotated[str | None, analysing("With -m, draw the tables to suit this model, as `pool` does.")] = None,
    family: Family = "gaussian",
    where: Where = None,
    **flags: Any,
) -> None:
    from gmdi.app.cli.impute_file import complete_file
    from gmdi.app.cli.output import Output
    from gmdi.library import TablesQuery

    drawing = {"include": include, "formula": formula, "family": family != "gaussian" and family, "where": where}
    given = {name: value for name, value in drawing.items() if value}
    if given and m is None:
        raise BadInput(f"--{next(iter(given))} is about the tables that -m draws. Give -m as well.")
    complete_file(
        file,
        *options_of(flags),
        Output.for_file(file, output, format, spreadsheet_safe, report),
        None if m is None else validated(TablesQuery, {"m": m, **given}),
        validate,
    )


@with_flags
def pool(
    file: File,
    formula: Annotated[str, Argument(help="In R's notation, such as 'Surv(time, died) ~ arm + log(age)'.")],
    *,
    family: Family = "gaussian",
    where: Where = None,
    effects: Annotated[
        list[str] | None, analysing("Give this column's average effect. Repeatable.", "--effect", metavar="COLUMN")
    ] = None,
    cluster: Annotated[str | None, analysing("A group, for clustered standard errors.", metavar="COLUMN")] = None,
    m: Imputations = 20,
    shifts: Shifts = None,
    level: Annotated[float, analysing("Of the confidence intervals.")] = 0.95,
    output: Results = None,
    report: Report = None,
    **flags: Any,
) -> None:
    from gmdi.analysis import PoolQuery
    from gmdi.app.cli.analyse_file import pool_file, results_output

    model = {"formula": formula, "family": family, "where": where, "effects": effects or [], "cluster": cluster}
    query = validated(PoolQuery, model | {"m": m, "shifts": parse_shifts(shifts or []), "level": level})
    pool_file(file, *options_of(flags), query, results_output(file, output, report))


@with_flags
def describe(
    file: File,
    columns: Annotated[list[str] | None, Argument(help="Default: every number and category.")] = None,
    *,
    by: Annotated[str | None, analysing("The column whose values make the groups.", metavar="COLUMN")] = None,
    m: Imputations = 20,
    output: Results = None,
    **flags: Any,
) -> None:
    from gmdi.analysis import DescribeQuery
    from gmdi.app.cli.analyse_file import describe_file, results_output

    query = validated(DescribeQuery, {"columns": columns or None, "by": by, "m": m})
    describe_file(file, *options_of(flags), query, results_output(file, output, None))
