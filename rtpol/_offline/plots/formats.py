"""The kinds of picture that --plot writes."""

from pathlib import Path

from rtpol._core.errors import SettingsError
from rtpol._formats.paths import STANDARD_OUTPUT

_FORMATS = ("png", "pdf", "svg", "jpg")


def plot_format(path: Path) -> str:
    """By the name's ending, or SettingsError. Call it before the work that the picture will show."""
    kind = path.suffix[1:].lower() or "png"
    if kind not in _FORMATS or path == STANDARD_OUTPUT:
        raise SettingsError(f"--plot takes a name that ends in .{', .'.join(_FORMATS)}; found {path}")
    return kind
