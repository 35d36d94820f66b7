"""Writes a value of each type, and prints the keys of all languages that hold the same."""

from wit_world import exports
from wit_world.imports import kv_store

SAMPLES = {
    "integer": kv_store.Value_Integer(-(2**63) + 1),
    "float": kv_store.Value_Float(0.1 + 0.2),
    "text": kv_store.Value_Text("é\0世🦀"),
    "boolean": kv_store.Value_Boolean(True),
    "bytes": kv_store.Value_Bytes(b"\x00\x80\xff"),
}


class Run(exports.Run):
    def run(self) -> None:
        bucket = kv_store.open("values")
        for name, sample in SAMPLES.items():
            bucket.set(f"python/{name}", sample)
            for language in ("c", "javascript", "python", "rust"):
                if bucket.get(f"{language}/{name}") == sample:
                    print(f"{language}/{name}", flush=True)
