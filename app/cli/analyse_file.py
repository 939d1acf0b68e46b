"""`gmdi pool` and `gmdi describe`: their work, from the file that is read to the table that is printed."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from gmdi import analysis
from gmdi.analysis import DescribeQuery, Description, PoolAnswer, PoolQuery
from gmdi.app.cli.impute_file import findings, fit_file
from gmdi.app.cli.output import Output, write_file
from gmdi.fitting import FitOptions
from gmdi.library import TableAnswer
from gmdi.library.backend import working
from gmdi.questions.feedback import Bar
from gmdi.report.analyses import Section
from gmdi.report.wording import counted, p_value
from gmdi.tables import Chunked, Column, ReadOptions


def results_output(source: Path, path: Path | None, report: Path | None) -> Output:
    """With no path, the table is only printed."""
    return Output.for_file(source, path or Path("-"), None, False, report)


def pool_file(source: Path, reading: ReadOptions, options: FitOptions, query: PoolQuery, output: Output) -> None:
    bar = Bar(is_wanted=True)
    fitted = fit_file(source, reading, options, bar, lambda table: analysis.check_names(table.columns, query))
    with working(bar, "Analysing"):
        section = fitted.analysed(query, complete_cases=output.report is not None)
    answer = section.answer
    print(*_pooled_lines(section), sep="\n")
    if output.path:
        output.write(_as_table(_pooled_records(answer)))
    if output.report:
        with working(bar, "Reporting"):
            write_file(output.report, [fitted.report(None, None, [section])], "--report")
    for line in [*findings(fitted, answer.warnings, None), *_written(output)]:
        bar.console.print(line)


def describe_file(
    source: Path, reading: ReadOptions, options: FitOptions, query: DescribeQuery, output: Output
) -> None:
    bar = Bar(is_wanted=True)
    fitted = fit_file(source, reading, options, bar, lambda _: None)
    with working(bar, "Analysing"):
        description = analysis.describe(fitted.model, fitted.table, query)
    print(*_aligned(list(_characteristics(description))), sep="\n")
    if output.path:
        output.write(_as_table([row.model_dump() for row in description.rows]))
    for line in [*findings(fitted, description.warnings, None), *_written(output)]:
        bar.console.print(line)


def _pooled_lines(section: Section) -> Iterator[str]:
    answer = section.answer
    events = f", {counted(answer.events, 'event')}" if answer.events else ""
    event = f"; {answer.event} counts as 1" if answer.event not in (None, "TRUE") else ""
    yield f"{section.title}  ({counted(answer.rows or 0, 'row')}{events}, {answer.m} imputations{event})"
    bounds = [f"lower {100 * section.level:g}%", "upper"]
    parts = {"term": answer.terms, "average effect": answer.effects, "adjusted mean": answer.means}
    for heading, terms in ((heading, terms) for heading, terms in parts.items() if terms):
        has_ratios = terms[0].ratio_lower is not None
        rows = [[heading, "estimate", "std. error", *[section.measure.lower()] * has_ratios, *bounds, "p", "fmi"]]
        for term in terms:
            ends = [term.ratio, term.ratio_lower, term.ratio_upper] if has_ratios else [term.lower, term.upper]
            figures = map(_figure, [term.estimate, term.std_error, *ends])
            rows.append([term.term, *figures, p_value(term.p_value), f"{term.fmi:.2f}"])
        yield from ["", *_aligned(rows)]
    if answer.tests:
        rows = [
            [each.name, _figure(each.f), str(each.df1), f"{each.df2:.0f}", p_value(each.p_value)]
            for each in answer.tests
        ]
        yield from ["", *_aligned([["joint test", "F", "df1", "df2", "p"], *rows])]
    if answer.random:
        rows = [[_random_name(each.group, each.term), _figure(each.variance)] for each in answer.random]
        yield from ["", *_aligned([["random term", "variance"], *rows])]


def _pooled_records(answer: PoolAnswer) -> list[dict[str, Any]]:
    """One table, whose `part` says what a row is."""
    parts = {"term": answer.terms, "effect": answer.effects or [], "mean": answer.means or []}
    return [
        *({"part": part, **term.model_dump()} for part, terms in parts.items() for term in terms),
        *(
            {"part": "test", "term": each.name, "estimate": each.f, "df": each.df2, "p_value": each.p_value}
            for each in answer.tests
        ),
        *(
            {"part": "variance", "term": _random_name(each.group, each.term), "estimate": each.variance}
            for each in answer.random or []
        ),
    ]


def _random_name(group: str, term: str | None) -> str:
    return f"{term} | {group}" if term else group


def _characteristics(description: Description) -> Iterator[list[str]]:
    """As a paper has them: a line for each summary, and a column for each group."""
    groups = [each.group for each in description.groups]
    yield ["", *("all" if group is None else group for group in groups)]
    yield ["rows", *(f"{each.rows:,.0f}" for each in description.groups)]
    found = {(row.column, row.statistic, row.level, row.group): row.estimate for row in description.rows}

    def line(label: str, pattern: str, column: str, *statistics: Any) -> list[str]:
        cells = [
            pattern.format(*(_figure(found[column, each, None, group]) for each in statistics)) for group in groups
        ]
        return [f"{column}, {label}", *cells]

    for row in (row for row in description.rows if row.group is None):
        if row.statistic == "mean":
            yield line("mean (sd)", "{} ({})", row.column, "mean", "sd")
            yield line("median [q1, q3]", "{} [{}, {}]", row.column, "median", "q1", "q3")
        elif row.statistic == "share":
            shares = (found[row.column, "share", row.level, group] for group in groups)
            yield [f"{row.column}: {row.level}", *("–" if share is None else f"{share:.1%}" for share in shares)]


def _figure(number: float | None) -> str:
    if number is None:
        return "–"
    return f"{number:.0f}" if 1e4 <= abs(number) < 1e10 else f"{number:.4g}"


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Names to the left, and figures to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows]


def _as_table(records: list[dict[str, Any]]) -> TableAnswer:
    frame = pl.DataFrame(records, infer_schema_length=None).with_columns(pl.col(pl.Null).cast(pl.String))
    columns = [
        Column(name=name, type="continuous" if dtype.is_numeric() else "passthrough")
        for name, dtype in frame.schema.items()
    ]
    return TableAnswer(Chunked.of(frame, columns))


def _written(output: Output) -> Iterator[str]:
    files = {"table": output.path, "report": output.report}
    if written := [f"the {what} to {path}" for what, path in files.items() if path]:
        yield f"Wrote {', and '.join(written)}."
