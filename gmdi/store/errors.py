"""The store's refusals, and the server's errors in their terms."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from redis import exceptions

from gmdi.errors import Conflict, GmdiError
from gmdi.store.sockets import distrust

_PASSING_KINDS = (exceptions.ReadOnlyError, exceptions.MasterDownError, exceptions.TryAgainError)
_PASSING = re.compile(r"\b(NOREPLICAS|READONLY|MASTERDOWN|LOADING|BUSY|TRYAGAIN|UNBLOCKED)\b")


class StoreUnavailable(GmdiError):
    """The server does not answer. Whatever it has acknowledged is safe."""


class Misconfigured(StoreUnavailable):
    """Only a change of settings or permissions will help, so a process does not start."""


class StoreFull(GmdiError):
    """The server has no room, and nothing of the request was kept."""


class LostScratch(Conflict):
    """A fit's work in progress is gone, as when Redis has gone back to a snapshot or to a replica that lagged."""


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
    except (exceptions.ConnectionError, exceptions.TimeoutError) as error:
        raise StoreUnavailable("Redis cannot be reached. Nothing accepted is lost; try again shortly.") from error
    except exceptions.OutOfMemoryError as error:
        raise StoreFull(
            "Redis is full. Delete datasets or fits, or raise its maxmemory (GMDI_MAX_STORED_BYTES, if it is embedded)."
        ) from error
    except exceptions.ResponseError as error:
        said = str(error)
        if "DB index" in said:
            raise Misconfigured("Redis has no database of that number. Correct GMDI_REDIS_URL.") from error
        if "MISCONF" in said:
            raise StoreFull("Redis cannot write to its disk. Make room there, and try again.") from error
        if isinstance(error, exceptions.NoPermissionError) or re.search("ACL failure|user executing the script", said):
            command = re.search(r"run the '([\w|]+)'", said)
            raise forbidden([f"+{command[1]}"] if command else ["a command, or the keys ~gmdi:* ~rq:*"]) from error
        if isinstance(error, _PASSING_KINDS) or _PASSING.search(said):
            distrust()  # the address may lead to a new primary by now
            message = "Redis takes no writes at present. Nothing accepted is lost; try again shortly."
            raise StoreUnavailable(message) from error
        raise


def forbidden(permissions: list[str]) -> Misconfigured:
    return Misconfigured(f"The Redis user's ACL lacks {' '.join(permissions)}. Grant that with ACL SETUSER.")
