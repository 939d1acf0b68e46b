"""What is stored and saved: plain JSON and arrays in a zip, never code, under the number of its format."""

import io
import json
import zipfile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmdi.errors import NewerFormat

FORMAT = 3  # of the store, its records, and every bundle
HEADER = "header.json"
_HEADER_BEFORE_3 = "header.npy"  # the same JSON, as an array of bytes
_ARRAYS = "arrays/"


class Bundle(NamedTuple):
    meta: dict[str, Any]
    arrays: dict[str, NDArray[Any]]


def require_known(version: int, what: str, remedy: str = "restore a backup from before the upgrade") -> None:
    if version > FORMAT:
        raise NewerFormat(
            f"{what} was written in format {version}, and this release of gmdi reads up to format {FORMAT}. "
            f"Upgrade gmdi, or {remedy}."
        )


def encode_bundle(bundle: Bundle) -> bytes:
    """The members have no date, so the same bundle is always the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo(HEADER), json.dumps({"format": FORMAT, "meta": bundle.meta}))
        for name, array in bundle.arrays.items():
            with archive.open(f"{_ARRAYS}{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


def decode_bundle(stored: bytes) -> Bundle:
    return decode_with_format(stored)[1]


def decode_with_format(stored: bytes) -> tuple[int, Bundle]:
    """The format that a bundle was written in, and the bundle as it was then."""
    with zipfile.ZipFile(io.BytesIO(stored)) as archive:
        header = read_header(archive)
        require_known(header["format"], "This posterior")
        arrays = {
            name.removeprefix(_ARRAYS).removesuffix(".npy"): _read_array(archive, name)
            for name in archive.namelist()
            if name.startswith(_ARRAYS)
        }
    return header["format"], Bundle(header["meta"], arrays)


def read_header(archive: zipfile.ZipFile) -> Any:
    """A bundle's `format` and `meta`."""
    if HEADER in archive.namelist():
        return json.loads(archive.read(HEADER))
    return json.loads(_read_array(archive, _HEADER_BEFORE_3).tobytes())


def _read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    """The member is read to its end first, which is where a zip's checksum is tested."""
    return np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)
