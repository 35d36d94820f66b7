"""Counts its runs in the bucket `default`."""

from wit_world import exports
from wit_world.imports import kv_store


class Run(exports.Run):
    def run(self) -> None:
        with kv_store.open("default") as bucket:
            print("run", bucket.increment("runs", 1), flush=True)
