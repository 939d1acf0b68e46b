"""The habits of a delimited file, told from its first lines."""

import csv
import re
from collections import Counter

from gmdi.tables.dates import date_shape
from gmdi.tables.gaps import USUAL_GAPS
from gmdi.tables.numbers import looks_numeric


def guess_delimiter(sample: list[str]) -> str:
    """The one that splits the most rows into the same number of cells."""
    lines = [line for line in sample if line.strip() and not line.startswith(("# ", "```"))]
    joined, scores = "".join(lines), {}
    candidates = [delimiter for delimiter in "\t;|," if delimiter in joined]
    if candidates == [","] and "," in lines[0]:
        return ","
    for delimiter in candidates:
        widths = [len(row) for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)]
        width, rows = Counter(width for width in widths if width > 1).most_common(1)[0] if max(widths) > 1 else (1, 0)
        if widths[0] > 1 or 2 * rows >= len(widths):
            scores[delimiter] = rows, widths[0] == width
    best = max(scores, key=lambda delimiter: scores[delimiter], default=None)
    if best == "," and "," not in lines[0] and all(looks_numeric(line) for line in lines[1:] if "," in line):
        return ";"  # one column, with decimal commas
    return best or (" " if _is_spaced(lines) else ",")


def _is_spaced(lines: list[str]) -> bool:
    rows = [re.findall(r'"[^"]*"|\S+', line) for line in lines]
    if len(rows) < 2 or len(rows[0]) < 2 or {len(row) - len(rows[0]) for row in rows[1:]} not in ({0}, {1}):
        return False
    numbers = sum(looks_numeric(cell) or cell in USUAL_GAPS for row in rows[1:] for cell in row)
    return numbers > len(rows) - 1 and not any(date_shape(line.strip()) for line in lines)


def has_row_names(head: list[list[str]]) -> bool:
    """R's write.table starts each row with its name, for which the header has no cell."""
    rows = [row for row in head[1:] if row]
    return (
        len(head) > 1
        and len(head[0]) > 1
        and {len(row) for row in rows} == {len(head[0]) + 1}
        and len({row[0] for row in rows}) == len(rows)
        and all(row[-1] and any(map(looks_numeric, row)) for row in rows)
    )


def has_commented_names(head: list[list[str]]) -> bool:
    """NumPy's savetxt puts a # before the names."""
    return (
        len(head) > 1 and head[0][:1] == ["#"] and len(head[0]) == len(head[1]) + 1 and any(map(looks_numeric, head[1]))
    )


def is_padded(sample: list[str], delimiter: str) -> bool:
    """Whether spaces follow the delimiters as a habit."""
    bare = re.sub(r'"[^"]*"', '"', "".join(sample))
    return 2 * bare.count(delimiter + " ") > bare.count(delimiter) or f'{delimiter} "' in bare


def unpadded(names: list[str]) -> list[str]:
    """Names are kept as they are, unless they are padded as a habit."""
    padded = sum(name != name.strip() for name in names)
    return [name.strip() for name in names] if padded >= max(len(names) - names.count("") - 1, 2) else names
