"""A fit's rules: those that are declared, those that are found, and what the table shows of them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gmdi.answers import Model
from gmdi.answers.rows import synthetic
from gmdi.errors import BadInput, Notice
from gmdi.models.arrays import Floats
from gmdi.models.known import Known
from gmdi.models.randomness import Purpose, stream
from gmdi.rules.consistency import can_hold, refuse_contradictions
from gmdi.rules.constraints import is_equality
from gmdi.rules.deduction import deduce, unmet_rules
from gmdi.rules.differences import differences
from gmdi.rules.discovery import JUDGED_ROWS, discover
from gmdi.rules.discovery.dependencies import of_a_group
from gmdi.rules.discovery.evidence import TYPOS
from gmdi.rules.discovery.skips import likely_skips
from gmdi.rules.donors import choose_donors
from gmdi.rules.findings import Finding, Findings
from gmdi.rules.forms import MOST_RULES, GivenRule, UsedRule
from gmdi.rules.learning import Chunks, count_exceptions, learn
from gmdi.rules.measures import Measure, measure
from gmdi.rules.rulebook import Rulebook
from gmdi.rules.wording import as_declared, in_words
from gmdi.selection.design import Design
from gmdi.selection.keys.identifiers import named_by_rules
from gmdi.tables import Chunked, encode
from gmdi.tables.names import find

TRIED_ROWS = 32  # synthetic ones, of which some must obey the declared rules
LEEWAY = 1.5  # times the share of typos that a sample may have: what a found rule is allowed in the whole table


def check_rules(table: Chunked, design: Design) -> None:
    """Refuse declared rules that cannot be read, or that cannot hold, from the table's first rows."""
    if not design.options.rules:
        return
    first_rows = encode(next(table.chunks()), design.modelled)
    findings = Findings(
        rules=_as_findings(design.options.rules, are_declared=True),
        measures=_measures(design, first_rows),
        identifiers=[find(design.columns, name) for name in named_by_rules(design)],
    )
    refuse_contradictions(_book(design, findings))


def with_rules(table: Chunked, design: Design, known: Known) -> tuple[Design, Known]:
    """The design with its rules, and the fitted rows with the cells that those fix and the differences that they add.

    `known` has the modelled columns and the identifiers.
    """
    declared = _as_findings(design.options.rules, are_declared=True)
    findings = design.findings.model_copy(update={"rules": declared, "measures": _measures(design, known.values)})
    if design.options.discovers:
        findings = _with_found_rules(design, findings, known)

    notices: list[Notice] = []
    if findings.rules:
        findings, notices = _tried_on_the_table(table, design, findings, known)
    else:
        findings = design.findings
    book = _book(design, findings)
    if design.options.discovers:
        notices += _skip_warnings(book, known)
    if findings.rules:
        known = _with_fixed_cells(book, known)
        book, known = _with_differences(design, book, known)
    return design.model_copy(update={"findings": _with_donors(table, book)}).warning(notices), known


def refuse_unmet(model: Model) -> None:
    """Refuse declared rules that no synthetic row obeys. Some contradictions show only once rows are drawn."""
    book = model.book
    if not any(finding.used.declared for finding in book.findings.rules):
        return
    nothing_given = np.full(len(book.columns), np.nan)
    rows = synthetic(model, nothing_given, TRIED_ROWS, stream(model.report.seed, Purpose.SAMPLE))
    broken = book.exceptions(Known(rows))
    if broken.any(axis=1).all():
        unmet = [book.findings.rules[number].used.rule for number in np.flatnonzero(broken.any(axis=0))]
        texts = " and ".join(repr(as_declared(rule)) for rule in unmet[:10])
        raise BadInput(f"No row was found that obeys {texts} with the other rules. Correct them.")


def _book(design: Design, findings: Findings) -> Rulebook:
    return Rulebook(design.columns, design.declared, findings)


def _as_findings(rules: Sequence[GivenRule], *, are_declared: bool) -> list[Finding]:
    """Rules of which the table has shown nothing yet."""
    findings = []
    for given in rules:
        rule = given.rule if isinstance(given, UsedRule) else given
        findings.append(Finding(used=UsedRule(rule=rule, declared=are_declared, description=in_words(rule))))
    return findings


def _measures(design: Design, values: Floats) -> dict[str, Measure]:
    return {column.name: measure(column, values[:, j]) for j, column in enumerate(design.modelled)}


def _judged_rows(known: Known) -> Known:
    """An even sample of at most `JUDGED_ROWS`."""
    return known.take(slice(None, None, math.ceil(len(known.values) / JUDGED_ROWS)))


def _with_found_rules(design: Design, findings: Findings, known: Known) -> Findings:
    """The declared rules, and then those found ones that neither repeat nor contradict the rules before them."""
    modelled = len(design.modelled)
    group = [design.book.positions[name] for name in findings.keys.group]
    found = [
        *discover(known.values[:, :modelled], design.modelled, findings.measures),
        *of_a_group(known.values, design.book.columns, modelled, group),
    ]
    candidates = [*findings.rules, *_as_findings(found, are_declared=False)][:MOST_RULES]
    book = _book(design, findings.model_copy(update={"rules": candidates}))

    kept = list(range(len(findings.rules)))
    new = [number for number in _novel_rules(book) if number not in kept]
    if new and can_hold(book, kept + new):  # as they nearly always can, which spares a trial of each
        kept += new
    else:
        for number in new:
            if can_hold(book, [*kept, number]):
                kept.append(number)
    return findings.model_copy(update={"rules": [candidates[number] for number in kept]})


def _novel_rules(book: Rulebook) -> list[int]:
    """The rules that have a constraint of a kind that no rule before them has on the same columns."""
    seen = set()
    novel = set()
    for constraint in book.constraints:
        signature = (type(constraint), is_equality(constraint), *constraint.columns)
        if signature not in seen and constraint.rule is not None:
            novel.add(constraint.rule)
        seen.add(signature)
    return sorted(novel)


def _tried_on_the_table(
    table: Chunked, design: Design, findings: Findings, known: Known
) -> tuple[Findings, list[Notice]]:
    """The findings with what the whole table shows, and a warning for each rule that cannot hold in some rows."""
    book = _book(design, findings)
    ruled_names = {book.columns[j].name for j in book.ruled}
    findings = findings.model_copy(update={"rules": learn(book, _judged_rows(known), _ruled_columns_of(table, book))})
    findings = findings.model_copy(update={"rules": _borne_out(table, _book(design, findings))})

    rules = []
    notices = []
    if findings.rules:
        book = _book(design, findings)
        counts, first_rows = count_exceptions(book, _ruled_columns_of(table, book), unmet_rules)
        for finding, count, first_row in zip(findings.rules, counts.tolist(), first_rows.tolist(), strict=True):
            used = finding.used.model_copy(update={"exceptions": count})
            rules.append(finding.model_copy(update={"used": used}))
            if count:
                notices.append(_broken_rule_warning(used, first_row))
    measures = {name: findings.measures[name] for name in findings.measures if name in ruled_names}
    return findings.model_copy(update={"rules": rules, "measures": measures}), notices


def _borne_out(table: Chunked, book: Rulebook) -> list[Finding]:
    """The declared rules, and those found ones that the observed cells of the whole table seldom break."""
    findings = book.findings.rules
    if all(finding.used.declared for finding in findings):
        return findings
    counts = count_exceptions(book, _ruled_columns_of(table, book), Rulebook.exceptions).counts
    most = 1 + LEEWAY * TYPOS * table.rows
    return [finding for finding, count in zip(findings, counts, strict=True) if finding.used.declared or count <= most]


def _broken_rule_warning(used: UsedRule, first_row: int) -> Notice:
    origin = "declared" if used.declared else "found"
    message = (
        f"The {origin} rule {as_declared(used.rule)!r} cannot hold in {used.exceptions:,} of the rows (the first is "
        f"row {first_row}). Their observed cells come back unchanged."
    )
    return Notice(code="rule_broken", message=message)


def _all_columns_of(table: Chunked, book: Rulebook) -> Chunks:
    row_format = book.findings.row_format(book.columns[: book.modelled])
    return lambda: (row_format.observe(chunk) for chunk in table.chunks())


def _ruled_columns_of(table: Chunked, book: Rulebook) -> Chunks:
    """The table with gaps in place of the columns that no rule speaks of, which is quicker to read."""
    row_format = book.findings.row_format(book.columns[: book.modelled])
    differences_added = range(book.modelled, book.variables)
    names = [book.columns[j].name for j in book.ruled if j not in differences_added]
    return lambda: (row_format.observe(chunk[names]) for chunk in table.chunks())


def _with_donors(table: Chunked, book: Rulebook) -> Findings:
    """The book's findings, with a donor row for each key that never gave its constant."""
    has_gaps = any(book.columns[lookup.target].unknown for lookup in book.lookups)
    # Whole rows are read only once a quick look has shown that there is such a key.
    if not has_gaps or not len(choose_donors(book, _ruled_columns_of(table, book))):
        return book.findings
    donors = choose_donors(book, _all_columns_of(table, book))
    return book.findings.model_copy(update={"anchors": donors.tolist()})


def _with_fixed_cells(book: Rulebook, known: Known) -> Known:
    """The rows with the gaps that the rules fix, which the fit then takes as observed.

    Values far from their column's others are left out. So are the columns that decide a skip: they are fixed only
    where it was answered, which would bias their shares.
    """
    least = np.fmin.reduce(known.values)
    greatest = np.fmax.reduce(known.values)
    extent = greatest - least
    deciding = {j for skip in book.skips for j in skip.condition_columns}
    columns = sorted(set(book.ruled) - deciding)

    values = known.values.copy()
    for rows in book.batches(len(values)):
        domains = deduce(book, known.take(rows))
        is_fixed = ~domains.open & ~domains.absent & ~domains.conflict[:, None]
        is_near = (domains.lower >= least - extent) & (domains.lower <= greatest + extent)
        values[rows, columns] = np.where(is_fixed & is_near, domains.lower, values[rows])[:, columns]
    return replace(known, values=values)


def _with_differences(design: Design, book: Rulebook, known: Known) -> tuple[Rulebook, Known]:
    """The book and the rows with the differences that are worth modelling, after the modelled columns."""
    added = []
    added_cells = []
    measures = dict(book.findings.measures)
    for difference, cells in differences(book, known.values):
        added.append(difference)
        added_cells.append(cells)
        measures[difference.column.name] = measure(difference.column, cells)
    findings = book.findings.model_copy(update={"differences": added, "measures": measures})
    modelled, identifiers = np.hsplit(known.values, [book.modelled])
    values = np.column_stack([modelled, *added_cells, identifiers])
    return _book(design, findings), replace(known, values=values)


def _skip_warnings(book: Rulebook, known: Known) -> Iterator[Notice]:
    """One for each column that looks like a skipped question, and that no rule says is one."""
    sample = _judged_rows(known)
    values = sample.values[:, : book.modelled]
    is_empty = np.isnan(values)
    for j, bounds in sample.bounds.items():
        is_empty[:, j] &= np.isinf(bounds).all(axis=1)  # a censored cell is an answer
    for declared in book.skips:
        is_empty[:, declared.blank] = False
    for skip in likely_skips(values, is_empty, book.columns[: book.modelled]):
        for name in skip.blank:
            message = (
                f"Column {name!r} is empty wherever {skip.condition}, and those gaps are filled like any others. If "
                f"it does not apply there, declare the rule {as_declared(skip)} and they will stay blank."
            )
            yield Notice(code="likely_skip", column=name, message=message)
