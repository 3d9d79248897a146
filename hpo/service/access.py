"""The bearer token, and the signed links that stand in for it where a browser sends no header."""

import hmac
import os
import secrets
import time
from pathlib import Path

from hpo.errors import InputError

TOKEN_VARIABLE = "HPO_TOKEN"
TOKEN_FILE = ".token"
_HOUR = 3600


def stored_token(results: Path) -> str:
    """The token of this results folder, made at the first start and readable by its owner alone."""
    path = results / TOKEN_FILE
    try:
        if path.exists() and (token := path.read_text(encoding="utf-8").strip()):
            return token
        path.unlink(missing_ok=True)
        token = secrets.token_hex(24)
        with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(f"{token}\n")
    except OSError as error:
        raise InputError(f"Cannot use {path}: {error.strerror}. Set {TOKEN_VARIABLE}.") from None
    return token


def is_bearer(token: str, authorization: str) -> bool:
    scheme, _, given = authorization.partition(" ")
    return scheme.lower() == "bearer" and _same(given.strip(), token)


def make_ticket(token: str, path: str) -> str:
    """A signature that allows a GET of this one path, in this hour of the clock and the next."""
    return _ticket(token, path, int(time.time()) // _HOUR)


def is_ticket(token: str, path: str, given: str) -> bool:
    hour = int(time.time()) // _HOUR
    return any(_same(given, _ticket(token, path, issued)) for issued in (hour, hour - 1))


def _ticket(token: str, path: str, hour: int) -> str:
    return hmac.digest(token.encode(), f"{hour} {path}".encode(), "sha256").hex()[:32]


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(), secret.encode())
