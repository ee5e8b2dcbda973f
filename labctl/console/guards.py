"""The console can energise a bench, so every request passes these checks before anything else is done."""

import hmac

from flask import Flask, Response, request

from .loopback import LOOPBACK

_HEADERS = {
    "Cache-Control": "no-store",
    # The token is in every address. 'no-referrer' would also blank the Origin of the console's own forms.
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
}


def guard(app: Flask, token: str, port: int) -> None:
    """The token travels in the address and not in a cookie, which a browser sends to every local port."""
    hosts = {f"{name}:{port}" for name in (LOOPBACK, "localhost")} | (
        {LOOPBACK, "localhost"} if port == 80 else set()
    )

    @app.before_request
    def check() -> Response | None:
        host, origin = request.headers.get("Host", "").lower(), request.headers.get("Origin")
        # Another name means a web page that has pointed its own name at this computer.
        if host not in hosts:
            return _refusal(f"Open the console at {LOOPBACK}.")
        if not hmac.compare_digest(request.args.get("token", "").encode(errors="replace"), token.encode()):
            return _refusal("Open the whole address that `labctl console` printed, with its token.")
        if origin != f"http://{host}" and (origin is not None or request.method not in ("GET", "HEAD")):
            return _refusal("Only the console's own pages may do this.")
        return None

    @app.url_defaults
    def add_token(_endpoint: str, values: dict[str, str]) -> None:
        values["token"] = token

    @app.after_request
    def add_headers(response: Response) -> Response:
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response


def _refusal(why: str) -> Response:
    return Response(f"{why}\n", 403, mimetype="text/plain")
