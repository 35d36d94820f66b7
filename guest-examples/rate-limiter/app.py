"""Allows each client so many requests in a window of time, and fails for the rest."""

import sys
import time

from componentize_py_types import Err
from wit_world import exports
from wit_world.imports import kv_store

USAGE = "usage: rate-limiter CLIENT LIMIT SECONDS"


def refusal(client: str, limit: int, seconds: int) -> str | None:
    """Counts one request, and says why it is refused if it is."""
    with kv_store.open("requests") as requests:
        # Only the first request sets the expiry, so the count vanishes with its window.
        if requests.increment_expiring(client, 1, seconds * 1000) <= limit:
            return None
        entry = requests.get_entry(client)
    ends_at = entry.expires_at_ms / 1000 if entry and entry.expires_at_ms else 0
    return f"denied: try again in {max(ends_at - time.time(), 0):.0f} s"


def is_count(text: str) -> bool:
    return text.isdecimal() and 0 < int(text) < 2**32


class Run(exports.Run):
    def run(self) -> None:
        match sys.argv[1:]:
            case [client, limit, seconds] if is_count(limit) and is_count(seconds):
                try:
                    complaint = refusal(client, int(limit), int(seconds))
                except Err as error:
                    complaint = error.value.message
            case _:
                complaint = USAGE
        if complaint:
            print(complaint, file=sys.stderr, flush=True)
            raise Err(None)
        print("allowed", flush=True)
