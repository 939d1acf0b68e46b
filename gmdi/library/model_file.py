"""A model file: a fit without its table, as a bundle that says what it is."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, get_args

from gmdi import frames
from gmdi.bundle import HEADER, Bundle, decode_with_format, encode_bundle, read_header, require_known
from gmdi.errors import BadInput, NewerFormat
from gmdi.library.fitted import Fitted

SIGNATURE = "gmdi model"
_ZIP_START = b"PK\x03\x04"


class ModelFile(NamedTuple):
    fitted: Fitted
    kind: frames.Kind  # of the frames that the fit gave

    def encode(self) -> bytes:
        meta, arrays = self.fitted.pack()
        return encode_bundle(Bundle({"file": SIGNATURE, "frames": self.kind} | meta, arrays))


def decode_model_file(content: bytes, name: str) -> ModelFile:
    """`name` is what an error calls the file."""
    with _as_damage(name):
        header = _header(content)
    if header is None:
        raise BadInput(f"{name} is not a gmdi model file. Give a file that a fit's `save` wrote.")
    try:
        require_known(header["format"], name, "fit the table again with this release")
    except NewerFormat as error:
        raise BadInput(str(error)) from None
    with _as_damage(name):
        version, bundle = decode_with_format(content)
        if bundle.meta["frames"] not in get_args(frames.Kind):
            raise ValueError("The kind of frame is unknown.")
        return ModelFile(Fitted.unpack(version, bundle), bundle.meta["frames"])


def _header(content: bytes) -> dict[str, Any] | None:
    """None for a file that was never a model file. Every format keeps the signature and its number in one place."""
    if not content.startswith(_ZIP_START):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        header: Any = read_header(archive) if HEADER in archive.namelist() else None
    match header:
        case {"format": int(), "meta": {"file": signature}} if signature == SIGNATURE:
            return dict(header)
    return None


@contextmanager
def _as_damage(name: str) -> Iterator[None]:
    """Wrong bytes can fail in zipfile, NumPy or the model's own classes, with almost any kind of error."""
    try:
        yield
    except (MemoryError, ImportError):
        raise
    except Exception as error:
        raise BadInput(f"{name} is damaged or cut short. Copy it again, or save the fit again.") from error
