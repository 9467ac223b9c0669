"""HOST:PORT, as users type it."""

import errno
import os
import re
from typing import NamedTuple, Self

from rtpol._core.errors import RtpolError, SettingsError

_FORM = re.compile(r"(?:\[(?P<v6>[0-9A-Fa-f:.]+)\]|(?P<host>[A-Za-z0-9._-]*))(?::(?P<port>[0-9]{1,5}))?")


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, default_port: int) -> Self:
        """Without a host, it is loopback. An IPv6 address goes in brackets."""
        found = _FORM.fullmatch(text.strip())
        if not found or not found[0] or int(found["port"] or 0) > 65535 or found[0].isdigit():
            raise SettingsError(
                f"{text!r:.80} is not HOST:PORT with a port up to 65535, such as 127.0.0.1:{default_port}"
            )
        return cls(found["v6"] or found["host"] or "127.0.0.1", int(found["port"] or default_port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def cannot_listen(what: str, address: Address, cause: BaseException) -> RtpolError:
    number = getattr(cause, "errno", None) or 0
    why = "the port is in use" if number == errno.EADDRINUSE else os.strerror(number) if number > 0 else str(cause)
    return RtpolError(f"{what} cannot listen on {address}: {why}")
