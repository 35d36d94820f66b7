"""Counts its runs in the bucket `default`."""

import sys

from componentize_py_types import Err
from wit_world import exports
from wit_world.imports import kv_store


class Run(exports.Run):
    def run(self) -> None:
        try:
            with kv_store.open("default") as bucket:
                print("run", bucket.increment("runs", 1), flush=True)
        except Err as error:
            # An `Err` that leaves `run` only sets the exit status.
            print(error.value.message, file=sys.stderr, flush=True)
            raise
