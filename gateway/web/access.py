"""Who is answered: the Host check, the token, and reading only."""

import base64
import logging
import os
import re
from hashlib import sha256
from hmac import compare_digest
from ipaddress import ip_address
from typing import NamedTuple

from starlette.datastructures import Headers
from starlette.types import Scope

from gateway.errors import bad_input, quoted
from gateway.files.text import read_text
from gateway.points.network import Web

log = logging.getLogger(__name__)

_TOKEN = re.compile(r"[!-~]{1,1024}")
_STRONG_LENGTH = 16
_HOST = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[^:\[\]]+))(?::\d{0,5})?")
# Basic makes a browser ask for the token. Programs may send it as Bearer.
_CHALLENGE = {"www-authenticate": 'Basic realm="rlc-gateway"'}


class Refusal(NamedTuple):
    status: int
    detail: str
    headers: dict[str, str] | None = None
    # A missing token is not logged as an event, since every browser first tries without one.
    is_noted: bool = True


class Access:
    """Only the token's digest is kept. Digests have one length, so timing reveals nothing."""

    def __init__(self, settings: Web) -> None:
        token = read_token(settings)
        self._digest = sha256(token.encode()).digest() if token else None
        self._hosts = {"localhost", *(host.rstrip(".") for host in settings.hosts)}
        if token and len(token) < _STRONG_LENGTH:
            log.warning("[web] a token of under %d characters can be guessed", _STRONG_LENGTH)
        if not (settings.listen.is_loopback or settings.tls):
            log.warning("[web] has no tls, so the token crosses the network in the clear")

    def refusal(self, scope: Scope) -> Refusal | None:
        headers = Headers(scope=scope)
        if not self._is_ours(host := headers.get("host", ""), scope["server"][0]):
            return Refusal(421, f"the Host {quoted(host)} is not among [web] hosts")
        if self._digest:
            if "authorization" not in headers:
                return Refusal(401, "a token is needed", _CHALLENGE, is_noted=False)
            if not compare_digest(sha256(_token_in(headers)).digest(), self._digest):
                return Refusal(401, "the token is wrong", _CHALLENGE)
        if scope["method"] not in ("GET", "HEAD"):
            return Refusal(405, "the gateway is read-only", {"allow": "GET, HEAD"})
        return None

    def _is_ours(self, header: str, reached_at: str) -> bool:
        """A foreign name is how another site's script would reach us, by rebinding its DNS."""
        if not (found := _HOST.fullmatch(header.lower())):
            return False
        host = (found["ipv6"] or found["name"]).rstrip(".")
        try:
            address = ip_address(host)
        except ValueError:
            return host in self._hosts
        return address.is_loopback or str(address) in (reached_at, *self._hosts)


def _token_in(headers: Headers) -> bytes:
    scheme, _, credentials = headers["authorization"].encode("latin-1").partition(b" ")
    if scheme.lower() == b"basic":
        try:
            return base64.b64decode(credentials).partition(b":")[2]
        except ValueError:
            return b""
    return credentials.strip() if scheme.lower() == b"bearer" else b""


def read_token(settings: Web) -> str | None:
    """No message quotes the text or the variable's name, since either may be the token itself."""
    if settings.token_file:
        text, source = read_text(settings.token_file, 2**20), "[web] token_file"
    elif settings.token_env:
        text, source = os.environ.get(settings.token_env, ""), "the variable in [web] token_env"
    else:
        return None
    if not (token := text.strip()):
        raise bad_input(f"{source} holds no token", settings.token_file)
    if not _TOKEN.fullmatch(token):
        cause = f"{source} should hold one token: up to 1,024 ASCII characters, with no space"
        raise bad_input(cause, settings.token_file)
    return token
