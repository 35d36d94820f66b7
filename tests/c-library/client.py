"""Uses the C library through ctypes. Usage: client.py LIBRARY DIRECTORY"""

import ctypes
import sys
from ctypes import POINTER, byref, c_bool, c_double, c_int64, c_size_t, c_uint32, c_uint64, c_void_p

OK, ABSENT, TYPE_MISMATCH, INVALID_ARGUMENT = 0, 1, -3, -4
ANY, INTEGER, FLOAT, TEXT, BOOLEAN, BYTES = range(6)


class Slice(ctypes.Structure):
    _fields_ = (("data", POINTER(ctypes.c_char)), ("size", c_size_t))


class Value(ctypes.Structure):
    _fields_ = (
        ("type", c_uint32),
        ("boolean", c_bool),
        ("integer", c_int64),
        ("real", c_double),
        ("bytes", Slice),
    )


class Entry(ctypes.Structure):
    _fields_ = (
        ("key", Slice),
        ("value", Value),
        ("version", c_uint64),
        ("expires_at_ms", c_uint64),
    )


class Range(ctypes.Structure):
    _fields_ = (("prefix", Slice), ("start", Slice), ("end", Slice))


def lend(data: bytes) -> Slice:
    return Slice(ctypes.create_string_buffer(data), len(data))


def copy(piece: Slice) -> bytes:
    return ctypes.string_at(piece.data, piece.size)


def to_python(value: Value) -> object:
    if value.type == TEXT:
        return copy(value.bytes).decode()
    numbers = {INTEGER: value.integer, FLOAT: value.real, BOOLEAN: value.boolean}
    return copy(value.bytes) if value.type == BYTES else numbers[value.type]


def ok(status: int) -> None:
    assert status == OK, (status, ferrokv.ferrokv_error_message())


ferrokv = ctypes.CDLL(sys.argv[1])
ferrokv.ferrokv_error_message.restype = ctypes.c_char_p
store, transaction, bucket, cursor = c_void_p(), c_void_p(), c_void_p(), c_void_p()
entry = POINTER(Entry)()

ok(ferrokv.ferrokv_open(sys.argv[2].encode(), byref(store)))
ok(ferrokv.ferrokv_begin(store, byref(transaction)))
ok(ferrokv.ferrokv_transaction_bucket(transaction, b"things", byref(bucket)))
for key, value in {
    b"integer": Value(INTEGER, integer=-(2**63)),
    b"float": Value(FLOAT, real=75.9),
    b"text": Value(TEXT, bytes=lend("é\0世".encode())),
    b"boolean": Value(BOOLEAN, boolean=True),
    b"bytes": Value(BYTES, bytes=lend(b"\x00\xff")),
}.items():
    ok(ferrokv.ferrokv_set(bucket, lend(key), byref(value)))
ok(ferrokv.ferrokv_commit(transaction, None))
ferrokv.ferrokv_bucket_free(bucket)

ok(ferrokv.ferrokv_bucket_open(store, b"things", byref(bucket)))
ok(ferrokv.ferrokv_scan(bucket, byref(Range()), c_bool(False), byref(cursor)))
found = []
while (status := ferrokv.ferrokv_cursor_next(cursor, byref(entry))) == OK:
    found.append(to_python(entry.contents.value))
    ferrokv.ferrokv_entry_free(entry)
ferrokv.ferrokv_cursor_free(cursor)
assert status == ABSENT
assert found == [True, b"\x00\xff", 75.9, -(2**63), "é\0世"], found

assert ferrokv.ferrokv_get(bucket, lend(b"float"), TEXT, byref(entry)) == TYPE_MISMATCH
assert ferrokv.ferrokv_get(bucket, lend(b"\xff"), ANY, byref(entry)) == INVALID_ARGUMENT
assert ferrokv.ferrokv_error_message() == (
    b"the key is not UTF-8 at byte 0; "
    b"a handle from `ferrokv_bucket_binary` or `ferrokv_batch_new_binary` takes any bytes"
)
ferrokv.ferrokv_bucket_free(bucket)
ok(ferrokv.ferrokv_close(store))
