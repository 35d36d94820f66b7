"""An app on Spin's Python SDK 3. Each route uses one thing that the host provides."""

import os
from pathlib import Path

from spin_sdk import http, key_value, variables
from spin_sdk.http import Request, Response
from spin_sdk.wit.imports import spin_sqlite_sqlite
from spin_sdk.wit.types import Err


class IncomingHandler(http.IncomingHandler):
    def handle_request(self, request: Request) -> Response:
        text = answer(request)
        status = 404 if text is None else 200
        return Response(status, {"content-type": "text/plain"}, (text or "").encode())


def answer(request: Request) -> str | None:
    action, _, rest = request.uri.removeprefix("/").partition("/")
    match action:
        case "count":
            with key_value.open_default() as store:
                count = str(int(store.get("count") or b"0") + 1)
                store.set("count", count.encode())
                return count
        case "keys":
            with key_value.open_default() as store:
                return str(len(store.get_keys()))
        case "variable":
            try:
                return variables.get(rest)
            except Err:
                return None
        case "env":
            return os.environ.get(rest)
        case "file":
            try:
                return Path("/", rest).read_text()
            except OSError:
                return None
        case "header":
            return request.headers.get(rest)
        case "self":
            response = http.send(Request("GET", f"/{rest}", {}, None))
            return (response.body or b"").decode()
        case "sqlite":
            # This version's own module `sqlite` cannot be imported.
            with spin_sqlite_sqlite.Connection.open("default"):
                return "ok"
        case _:
            return None
