"""The blob store: named bytes in a directory or an S3 bucket."""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Protocol
from urllib.parse import unquote, urlsplit

from gmdi.store.errors import StoreFull, StoreUnavailable

if TYPE_CHECKING:
    from obstore.store import S3Store

SILENT_SECONDS = 20
SLOWEST_BYTES = 2**16  # a second


class Objects(Protocol):
    url: str

    def create(self) -> None:
        """Make it if that can be done. Only for a new one: an empty one must not stand in for one that is away."""

    def probe(self) -> None:
        """Raises unless it answers."""

    def put(self, name: str, stored: bytes) -> None: ...

    def get(self, name: str) -> bytes | None: ...

    def delete(self, names: Sequence[str]) -> None:
        """Those that are absent too."""


def objects_at(url: str) -> Objects:
    return Directory(url) if url.startswith("file:") else Bucket(url)


def _unavailable(url: str, cause: str) -> StoreUnavailable:
    return StoreUnavailable(f"The blob store at {url} {cause}. Nothing accepted is lost; try again shortly.")


@dataclass
class Directory:
    """Written directly, since obstore does not wait for the disk and an accepted table must be on it."""

    url: str

    @property
    def path(self) -> Path:
        return Path(unquote(urlsplit(self.url).path))

    def create(self) -> None:
        with suppress(OSError):
            self.path.mkdir(0o700, parents=True)

    def probe(self) -> None:
        with self._opened():
            pass

    def put(self, name: str, stored: bytes) -> None:
        with self._opened() as directory, (self.path / name).open("xb") as file:
            file.write(stored)
            file.flush()
            os.fsync(file.fileno())
            os.fsync(directory)

    def get(self, name: str) -> bytes | None:
        with self._opened():
            return (self.path / name).read_bytes() if (self.path / name).exists() else None

    def delete(self, names: Sequence[str]) -> None:
        with self._opened():
            for name in names:
                (self.path / name).unlink(missing_ok=True)

    @contextmanager
    def _opened(self) -> Iterator[int]:
        try:
            directory = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
            try:
                yield directory
            finally:
                os.close(directory)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise StoreFull(f"The blob store at {self.url} is full. Delete datasets, or make room.") from error
            raise _unavailable(self.url, f"cannot be used: {error.strerror}") from error


@dataclass
class Bucket:
    """The endpoint, the region and the credentials are those of the AWS_ variables, or of the machine's role."""

    url: str
    _stores: dict[int, "S3Store"] = field(default_factory=dict)  # by their patience

    def create(self) -> None:
        """A bucket is its owner's to make."""

    def probe(self) -> None:
        self.get("probe")

    def put(self, name: str, stored: bytes) -> None:
        with self._translated():
            self._store(len(stored)).put(name, stored, use_multipart=False)

    def get(self, name: str) -> bytes | None:
        with self._translated():
            try:
                return bytes(self._store().get(name).bytes())
            except FileNotFoundError as error:
                if "NoSuchBucket" in str(error):
                    raise
                return None

    def delete(self, names: Sequence[str]) -> None:
        with self._translated():
            self._store().delete(names)

    def _store(self, sent: int = 0) -> "S3Store":
        """Made on first use, since its threads would not survive a fork. Its time-out runs while it is sending too."""
        from obstore.store import S3Store

        patience = SILENT_SECONDS << (sent // (SILENT_SECONDS * SLOWEST_BYTES)).bit_length()
        if patience not in self._stores:
            self._stores[patience] = S3Store.from_url(
                self.url,
                client_options={
                    "allow_http": True,
                    "connect_timeout": "2s",
                    "read_timeout": timedelta(seconds=patience),
                    "timeout": "1h",
                },
                retry_config={"max_retries": 2, "retry_timeout": timedelta(seconds=5)},
            )
        return self._stores[patience]

    @contextmanager
    def _translated(self) -> Iterator[None]:
        from obstore import exceptions

        try:
            yield
        except (exceptions.PermissionDeniedError, exceptions.UnauthenticatedError) as error:
            raise _unavailable(self.url, "refuses the service's credentials") from error
        except FileNotFoundError as error:
            raise _unavailable(self.url, "has no such bucket") from error
        except (exceptions.BaseError, OSError) as error:
            raise _unavailable(self.url, "cannot be reached") from error
