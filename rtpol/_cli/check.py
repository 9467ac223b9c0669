"""Where `rtpol check` was."""

from rtpol._cli.setup.check import check

__all__ = ["check"]
