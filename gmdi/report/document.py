"""What the report's template is given. Jinja escapes all of it, so users' text stays text."""

from collections.abc import Sequence
from datetime import datetime
from typing import Self

from jinja2 import Environment, PackageLoader, StrictUndefined
from pydantic import BaseModel

from gmdi.analysis import ValidationReport, diagnose
from gmdi.answers import Model
from gmdi.errors import Notice, each_once
from gmdi.report import charts, methods, wording
from gmdi.report.analyses import Section, interval
from gmdi.tables import Chunked, Dialect, GapPattern, Table, gap_patterns

MOST_DISTRIBUTIONS = 48
MOST_TRACES = 3

_TEMPLATES = Environment(loader=PackageLoader("gmdi.report"), autoescape=True, undefined=StrictUndefined)
_TEMPLATES.filters |= {name: getattr(wording, name) for name in ("whole", "percent", "counted", "extent", "shortened")}
_TEMPLATES.filters |= {"interval": interval, "p_value": wording.p_value}


class Reading(BaseModel):
    """The table that was fitted, as it was read."""

    name: str | None
    rows: int
    dialect: Dialect
    gap_patterns: list[GapPattern]
    warnings: list[Notice]

    @classmethod
    def of(cls, table: Table, name: str | None) -> Self:
        return cls(
            name=name and name.encode(errors="replace").decode(),  # a file's name need not be valid Unicode
            rows=table.cells.rows,
            dialect=table.dialect,
            gap_patterns=gap_patterns(table),
            warnings=table.warnings,
        )


def report_html(
    source: Reading,
    table: Chunked,
    model: Model,
    fitted_at: datetime,
    validation: ValidationReport | None = None,
    m: int | None = None,
    analyses: Sequence[Section] = (),
    drawn_under: str | None = None,
) -> str:
    """`m` is how many imputations were analysed, if not the one completed table; `drawn_under` is their formula."""
    diagnostics = diagnose(model, table)
    filled = sorted((own for own in diagnostics.columns if own.imputed), key=lambda own: bool(own.levels))
    most = {column.column for column in sorted(filled, key=lambda own: -own.imputed_cells)[:MOST_DISTRIBUTIONS]}
    return _TEMPLATES.get_template("report.html").render(
        source=source,
        rows=table.rows,
        columns=model.columns,
        modelled={column.name for column in model.modelled},
        fit=model.report,
        fitted_at=f"{fitted_at.day} {fitted_at:%B %Y}",
        structure=model.structure,
        times=[hand.column for hand in model.row_format.keys.clock],
        methods=methods.paragraph(model, table.rows, diagnostics.rhat),
        ending=None if analyses else methods.ending(m, drawn_under),
        analyses=analyses,
        other_ending=None if m or analyses else methods.ending("M"),
        reading=wording.reading(source.dialect),
        diagnostics=diagnostics,
        distributions=[(own, charts.distribution(own)) for own in filled if own.column in most],
        not_drawn=len(filled) - len(most),
        traces=[(own, charts.trace(own, diagnostics.trace_step)) for own in diagnostics.traces[:MOST_TRACES]],
        validation=validation,
        warnings=each_once([*source.warnings, *model.report.warnings, *(validation.warnings if validation else ())]),
    )
