"""Finding what a store holds on to."""

import re

# What a store keeps however little is in it: counters, and notes on who is alive.
STANDING = re.compile(
    r"gmdi:(format|blob_url|totals|workers|housekeeping|owner:\w+:requests)|rq:(queues|workers?(:.*)?)"
)


def leftovers(redis):
    """The keys that belong to some dataset, fit or job."""
    return sorted(key for key in map(bytes.decode, redis.scan_iter(count=1000)) if not STANDING.fullmatch(key))
