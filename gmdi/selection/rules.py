"""A fit's rules: those that are declared, those that are found, and what the table shows of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gmdi.answers import Model
from gmdi.answers.rows import synthetic
from gmdi.errors import BadInput, Notice
from gmdi.models.known import Known
from gmdi.models.randomness import Purpose, stream
from gmdi.rules import learning
from gmdi.rules.consistency import can_hold, refuse_contradictions
from gmdi.rules.deduction import deduce
from gmdi.rules.discovery import JUDGED_ROWS, discover
from gmdi.rules.discovery.dependencies import of_a_group
from gmdi.rules.discovery.evidence import TYPOS
from gmdi.rules.discovery.skips import likely_skips
from gmdi.rules.findings import Finding, Findings
from gmdi.rules.forms import MOST_RULES, GivenRule, UsedRule
from gmdi.rules.measures import Measure, measure
from gmdi.rules.rulebook import Rulebook
from gmdi.rules.syntax import as_declared, in_words
from gmdi.selection.design import Design
from gmdi.selection.keys.identifiers import named_by_rules
from gmdi.tables import Chunked, encode
from gmdi.tables.names import find

TRIED_ROWS = 32  # synthetic ones, of which some must obey the declared rules


def check_rules(table: Chunked, design: Design) -> None:
    """Refuse what cannot be read, and what cannot hold, from the table's first rows."""
    if design.options.rules:
        values = encode(next(table.chunks()), design.modelled)
        keys = [find(design.columns, name) for name in named_by_rules(design)]
        findings = Findings(rules=_findings(design.options.rules), measures=_measures(design, values), identifiers=keys)
        refuse_contradictions(_book(design, findings))


def with_rules(table: Chunked, design: Design, known: Known) -> tuple[Design, Known]:
    """The design with its rules, and the fitted rows with the cells that those fix and the differences that they add.

    `known` has the modelled columns and the identifiers.
    """
    options, count = design.options, len(design.modelled)
    values = known.values[:, :count]
    findings = design.findings.model_copy(
        update={"rules": _findings(options.rules), "measures": _measures(design, values)}
    )
    if options.discovers:
        group = [design.book.positions[name] for name in findings.keys.group]
        found = [
            *discover(values, design.modelled, findings.measures),
            *of_a_group(known.values, design.book.columns, count, group),
        ]
        findings = _with_found(design, findings, _findings(found, declared=False))
    findings, notices = _studied(table, design, findings, known) if findings.rules else (design.findings, [])
    book = _book(design, findings)
    if options.discovers:
        notices += _skip_warnings(book, known)
    book, known = _with_differences(design, book, _with_fixed_cells(book, known)) if findings.rules else (book, known)
    return design.model_copy(update={"findings": _with_anchors(table, book)}).warning(notices), known


def refuse_unmet(model: Model) -> None:
    """Some contradictions show only once rows are drawn."""
    book = model.book
    if any(own.used.declared for own in book.findings.rules):
        nothing, rng = np.full(len(book.columns), np.nan), stream(model.report.seed, Purpose.SAMPLE)
        broken = book.exceptions(Known(synthetic(model, nothing, TRIED_ROWS, rng)))
        if broken.any(axis=1).all():
            texts = [repr(as_declared(book.findings.rules[n].used.rule)) for n in np.flatnonzero(broken.any(axis=0))]
            raise BadInput(
                f"No row was found that obeys {' and '.join(texts[:10])} with the other rules. Correct them."
            )


def _book(design: Design, findings: Findings) -> Rulebook:
    return Rulebook(design.columns, design.declared, findings)


def _findings(rules: Sequence[GivenRule], declared: bool = True) -> list[Finding]:
    plain = [rule.rule if isinstance(rule, UsedRule) else rule for rule in rules]
    return [Finding(used=UsedRule(rule=rule, declared=declared, description=in_words(rule))) for rule in plain]


def _measures(design: Design, values: np.ndarray) -> dict[str, Measure]:
    return {column.name: measure(column, cells) for column, cells in zip(design.modelled, values.T, strict=True)}


def _with_found(design: Design, findings: Findings, found: list[Finding]) -> Findings:
    """A found rule gives way to a declared one of its kind on the same columns, and to any that it contradicts."""
    declared = len(findings.rules)
    book = _book(design, findings.model_copy(update={"rules": [*findings.rules, *found][:MOST_RULES]}))
    kept = list(range(declared))
    kinds = [
        {(type(own), bool(getattr(own, "residual", None)), *own.columns) for own in book.constraints if own.rule == n}
        for n in range(len(book.findings.rules))
    ]
    new = [n for n in range(declared, len(kinds)) if not kinds[n] <= set().union(*kinds[:n])]
    if not new or can_hold(book, kept + new):
        kept += new
    else:
        for n in new:
            kept += [n] if can_hold(book, [*kept, n]) else []
    return findings.model_copy(update={"rules": [book.findings.rules[n] for n in kept]})


def _studied(table: Chunked, design: Design, findings: Findings, known: Known) -> tuple[Findings, list[Notice]]:
    """With what the whole table shows. A found rule that it does not bear out is dropped."""
    book = _book(design, findings)
    sample = known.take(slice(None, None, -(-len(known.values) // JUDGED_ROWS)))
    book = _book(design, findings.model_copy(update={"rules": learning.studied(book, sample, _chunks(table, book))}))
    counts, firsts = learning.count_exceptions(book, _chunks(table, book))
    rules, notices = [], []
    for own, count, first in zip(book.findings.rules, counts.tolist(), firsts.tolist(), strict=True):
        if own.used.declared or count <= 1 + 1.5 * TYPOS * table.rows:
            rules.append(own.model_copy(update={"used": own.used.model_copy(update={"exceptions": count})}))
            message = (
                f"The {'declared' if own.used.declared else 'found'} rule {as_declared(own.used.rule)!r} is broken by "
                f"{count:,} of the rows (the first is row {first}). Their observed cells come back unchanged."
            )
            notices += [Notice(code="rule_broken", message=message)] if count else []
    ruled = {book.columns[j].name for j in book.ruled}
    measures = {name: own for name, own in findings.measures.items() if name in ruled}
    return findings.model_copy(update={"rules": rules, "measures": measures}), notices


def _chunks(table: Chunked, book: Rulebook, is_whole: bool = False) -> learning.Chunks:
    names = [book.columns[j].name for j in book.ruled if not book.modelled <= j < book.variables]
    row_format = book.findings.row_format(book.columns[: book.modelled])
    return lambda: (row_format.observe(chunk if is_whole else chunk[names]) for chunk in table.chunks())


def _with_anchors(table: Chunked, book: Rulebook) -> Findings:
    has_gaps = any(book.columns[lookup.target].unknown for lookup in book.lookups)
    if not has_gaps or not len(learning.anchors(book, _chunks(table, book))):
        return book.findings
    return book.findings.model_copy(update={"anchors": learning.anchors(book, _chunks(table, book, True)).tolist()})


def _with_fixed_cells(book: Rulebook, known: Known) -> Known:
    """Not those far from their column's others. Nor those that decide a skip, which are fixed only where it was
    answered: that would bias their shares."""
    values, size = known.values.copy(), book.batch_rows
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    columns = sorted(set(book.ruled) - {j for skip in book.skips for j in skip.condition.columns})
    for rows in (slice(first, first + size) for first in range(0, len(values), size)):
        domains = deduce(book, known.take(rows))
        is_fixed = ~domains.open & ~domains.absent & ~domains.conflict[:, None]
        is_fixed &= (domains.lower >= low - (high - low)) & (domains.lower <= high + (high - low))
        values[rows, columns] = np.where(is_fixed, domains.lower, values[rows])[:, columns]
    return replace(known, values=values)


def _with_differences(design: Design, book: Rulebook, known: Known) -> tuple[Rulebook, Known]:
    found = list(learning.differences(book, known.values))
    measures = book.findings.measures | {own.column.name: measure(own.column, cells) for own, cells in found}
    findings = book.findings.model_copy(update={"differences": [own for own, _ in found], "measures": measures})
    before, after = np.hsplit(known.values, [book.modelled])
    return _book(design, findings), replace(known, values=np.column_stack([before, *(x for _, x in found), after]))


def _skip_warnings(book: Rulebook, known: Known) -> Iterator[Notice]:
    known = known.take(slice(None, None, -(-len(known.values) // JUDGED_ROWS)))
    values, columns = known.values[:, : book.modelled], book.columns[: book.modelled]
    empty = np.isnan(values)
    for j, bounds in known.bounds.items():
        empty[:, j] &= np.isinf(bounds).all(axis=1)
    empty[:, [j for skip in book.skips for j in skip.blank]] = False
    for skip in likely_skips(values, empty, columns):
        for name in skip.blank:
            message = (
                f"Column {name!r} is empty wherever {skip.condition}, and those gaps are filled like any others. If "
                f"it does not apply there, declare the rule {as_declared(skip)} and they will stay blank."
            )
            yield Notice(code="likely_skip", column=name, message=message)
