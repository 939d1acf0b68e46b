"""`gmdi.fit` and `gmdi.load`: a fit in this process, with no server."""

from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

from gmdi.errors import BadInput
from gmdi.fitting import FitOptions
from gmdi.frames import Frame, Kind, require_available
from gmdi.library.backend import InProcess, parsed, read_options, working
from gmdi.library.fitted import NO_LIMITS, Fitted
from gmdi.library.model_file import ModelFile, decode_model_file
from gmdi.questions import Fit
from gmdi.questions.feedback import Bar, warn
from gmdi.questions.files import whole_file, writable_path
from gmdi.questions.sources import FilePath, Source
from gmdi.settings import cores
from gmdi.tables import read_table


class LocalFit(Fit):
    """Made by `gmdi.fit` and `gmdi.load`. A pickle of it has its table, and a model file does not."""

    def __init__(self, backend: InProcess, source: Source | None, kind: Kind) -> None:
        self._fitted = backend.fitted
        columns = [{"name": column.name, "missing": column.missing} for column in self._fitted.model.columns]
        dataset = self._fitted.reading.model_dump() | {"columns": columns}
        super().__init__(backend, self._fitted.record(), dataset, source, kind)

    def __repr__(self) -> str:
        return str(self)

    def save(self, path: FilePath) -> Path:
        """Write a model file for `gmdi.load`: a zip of JSON and arrays, with no pickle and no table."""
        path = writable_path(self._source, path)
        with whole_file(path) as file:
            file.write(ModelFile(self._fitted, self._kind).encode())
        return path


def fit(
    table: "Frame | FilePath",
    *,
    read: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: bool = True,
    **options: Any,
) -> LocalFit:
    """Fit a model to a table in this process. For the same seed, it answers as `Client.fit` does.

    Args:
        table: A pandas or Polars frame, an Arrow table, or the path of a file.
        read: How to read it, if gmdi cannot tell: `na`, `delimiter`, `decimal`, `sheet` and so on.
        threads: Default: one for each core. The answers do not depend on it.
        progress: Whether a terminal or a notebook shows a progress bar.
        options: The fields of POST /v1/fits: `method`, `seed`, `columns`, `group`, `time`, `rules` and so on.
    """
    if threads is not None and not (isinstance(threads, Integral) and threads >= 1):
        raise BadInput(f"`threads` is {threads!r}. Give a whole number from 1, or None for every core.")
    source = Source(table, read)
    name = source.read.pop("name", source.name)  # an option of an upload, which the report takes for its title
    reading = read_options(source.read)
    fit_options = parsed(FitOptions, source.fit_options(options))
    with working(Bar(progress), "Fitting") as advance:
        understood = read_table(source.body(), reading, NO_LIMITS)
        fitted = Fitted.of(understood, fit_options, threads or cores(), advance, name)
    result = LocalFit(InProcess(fitted, threads, progress), source, source.kind)
    warn(result.warnings)
    return result


def load(path: FilePath, *, frames: Kind | None = None) -> LocalFit:
    """The fit in a model file. It answers whatever needs no table.

    Args:
        path: A file that `save` wrote. Nothing in it is run as code.
        frames: The kind of frame that it gives: "pandas", "polars" or "arrow". Default: what the saved fit gave.
    """
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise BadInput(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    saved = decode_model_file(content, str(path))
    kind = saved.kind if frames is None else frames
    require_available(kind)
    return LocalFit(InProcess(saved.fitted, threads=None, shows_progress=True), None, kind)
