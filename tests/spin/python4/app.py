"""An app on Spin's Python SDK 4. Each route uses one thing that the host provides."""

import os
from pathlib import Path

from componentize_py_types import Err
from spin_sdk import http, key_value, sqlite, util, variables
from spin_sdk.http import Request, Response


class HttpHandler(http.Handler):
    async def handle_request(self, request: Request) -> Response:
        text = await answer(request)
        status = 404 if text is None else 200
        return Response(status, {"content-type": "text/plain"}, (text or "").encode())


async def answer(request: Request) -> str | None:
    action, _, rest = request.uri.removeprefix("/").partition("/")
    match action:
        case "count":
            with await key_value.open_default() as store:
                count = str(int(await store.get("count") or b"0") + 1)
                await store.set("count", count.encode())
                return count
        case "keys":
            with await key_value.open_default() as store:
                return str(len(await util.collect(await store.get_keys())))
        case "variable":
            try:
                return await variables.get(rest)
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
            response = await http.send(Request("GET", f"/{rest}", {}, None))
            return (response.body or b"").decode()
        case "sqlite":
            with await sqlite.Connection.open_default():
                return "ok"
        case _:
            return None
