"""Who may read the dashboard and the API: the token, and the names under which we answer."""

import fnmatch
import hmac
import ipaddress
import socket
from functools import cached_property

from aiohttp import web

from rtpol._config.load import Config
from rtpol._core.address import Address
from rtpol._core.errors import SettingsError

_COOKIE_S = 400 * 86_400  # the longest that browsers allow, for a screen on the wall


class Access:
    """The rules of one configuration."""

    def __init__(self, config: Config) -> None:
        self.config = config
        machine = socket.gethostname()
        short = machine.partition(".")[0]
        own = ("localhost", machine, short, f"{short}.local", config.http_address.host)
        self._hosts = [name.lower().rstrip(".") for name in (*own, *config.tables.http.allowed_hosts)]
        self._cookie = f"rtpol_{config.http_address.port}"  # browsers share cookies among a host's ports

    @cached_property
    def _secrets(self) -> tuple[bytes, bytes] | None:
        """The token, and the cookie that stands for it. While the token cannot be read, this raises."""
        token = self.config.http_token()
        if token is None:
            return None
        key = _bytes(token.strip())
        return key, hmac.new(key, b"rtpol dashboard", "sha256").hexdigest().encode()

    def knows_host(self, request: web.Request) -> bool:
        """A foreign name may be another site's, pointed at this machine so that its pages can read ours."""
        try:
            host = Address.parse(request.headers.get("Host", "localhost"), 80).host.lower().rstrip(".")
        except SettingsError:
            return False
        return _is_address(host) or any(fnmatch.fnmatchcase(host, name) for name in self._hosts)

    def admits(self, request: web.Request) -> bool:
        if not self._secrets:
            return True
        token, cookie = self._secrets
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return hmac.compare_digest(_bytes(given.strip()), token)
        return hmac.compare_digest(_bytes(request.cookies.get(self._cookie, "")), cookie)

    def remember(self, request: web.Request, response: web.Response) -> None:
        """Let this browser in from now on, without its keeping the token."""
        if self._secrets:
            value, secure = self._secrets[1].decode(), request.headers.get("X-Forwarded-Proto") == "https"
            response.set_cookie(self._cookie, value, max_age=_COOKIE_S, httponly=True, samesite="Strict", secure=secure)


def is_browser(request: web.Request) -> bool:
    """A page's script can change these headers, but cannot leave both out."""
    return "Accept-Language" in request.headers or request.headers.get("User-Agent", "").startswith("Mozilla/")


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
