"""The store's refusals, and the server's errors in their terms."""

from collections.abc import Iterator
from contextlib import contextmanager

from redis import exceptions

from gmdi.errors import Conflict, GmdiError


class StoreUnavailable(GmdiError):
    """The server does not answer. Whatever it has acknowledged is safe."""


class StoreFull(GmdiError):
    """The server has no room, and nothing of the request was kept."""


class NewerFormat(Conflict):
    """A later release wrote this."""


class TooMany(GmdiError):
    """An owner is past a limit that time will lift."""

    def __init__(self, message: str, retry_after: int) -> None:
        super().__init__(message)
        self.retry_after = retry_after


@contextmanager
def translated() -> Iterator[None]:
    try:
        yield
    except exceptions.AuthenticationError as error:
        raise StoreUnavailable("Redis refuses the service's credentials. Correct GMDI_REDIS_URL.") from error
    except (exceptions.ConnectionError, exceptions.TimeoutError, exceptions.ReadOnlyError) as error:
        raise StoreUnavailable("Redis cannot be reached. Nothing accepted is lost; try again shortly.") from error
    except exceptions.OutOfMemoryError as error:
        raise StoreFull(
            "Redis is full. Delete datasets or fits, or raise its maxmemory (GMDI_MAX_STORED_BYTES, if it is embedded)."
        ) from error
    except exceptions.ResponseError as error:
        if str(error).startswith("MISCONF"):
            raise StoreFull("Redis cannot write to its disk. Make room there, and try again.") from error
        raise
