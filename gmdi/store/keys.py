"""Every key. Users' text is hashed before it becomes part of one."""

import hashlib
import re
import secrets
from typing import Literal

Noun = Literal["dataset", "fit", "validation"]

FORMAT = "gmdi:format"  # string: the newest format that this store may hold
UNFINISHED = "gmdi:unfinished"  # set: the keys of queued and running records
WORKERS = "gmdi:workers"  # sorted set: workers, by the time at which they count as gone
TOTALS = "gmdi:totals"  # hash: counters for metrics
HOUSEKEEPING = "gmdi:housekeeping"  # string, expiring: a worker has just done it
BLOB_URL = "gmdi:blob_url"  # string: where tables' bytes are kept, or empty if here
LOOSE = "gmdi:loose"  # sorted set: objects that may belong to nothing, by the time at which to look
ENDED = "gmdi:ended"  # channel: the keys of records as they end


def new_id() -> str:
    return secrets.token_hex(12)


def record(kind: Noun, id: str) -> str:
    """Hash: a record's fields, each as JSON."""
    return f"gmdi:{kind}:{id if re.fullmatch('[0-9a-f]{24}', id) else _hashed(id)}"


def data(record_key: str) -> str:
    """Hash: a dataset's chunks; or a fit's posterior, filled chunks and work in progress."""
    return f"{record_key}:data"


def dependents(record_key: str) -> str:
    """Set: the ids of a dataset's fits, or of a fit's validations."""
    return f"{record_key}:dependents"


def by_age(kind: Noun) -> str:
    """Sorted set: everyone's ids, by time of creation."""
    return f"gmdi:{kind}s"


def listing(owner: str, kind: Noun) -> str:
    """Sorted set: an owner's cursors, in the order of their text."""
    return f"gmdi:owner:{_hashed(owner)}:{kind}s"


def unfinished(owner: str) -> str:
    """Sorted set: the keys of an owner's queued and running records."""
    return f"gmdi:owner:{_hashed(owner)}:unfinished"


def requests(owner: str) -> str:
    """String, expiring: an owner's requests in the present minute."""
    return f"gmdi:owner:{_hashed(owner)}:requests"


def idempotency(owner: str, kind: Noun, idempotency_key: str) -> str:
    """String, expiring: what a request made, and that request's fingerprint."""
    return f"gmdi:owner:{_hashed(owner)}:receipt:{kind}:{_hashed(idempotency_key)}"


def lease(job: str) -> str:
    """String, expiring: the job's work horse has lately given a sign of life."""
    return f"gmdi:lease:{job}"


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:32]
