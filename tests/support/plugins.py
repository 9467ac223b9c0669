"""Plug-in packages, laid out in a folder as pip would install them."""

import re
import tomllib
from pathlib import Path

MANUAL = (Path(__file__).parents[2] / "docs/reference/extending.md").read_text()

SCALE = """
import numpy as np
from rtpol import extend

class ScaleSettings(extend.Settings):
    factor: float = 1.0

class Scale(extend.Method):
    settings_type = ScaleSettings
    lookahead_s = memory_s = 0.0

    def __init__(self, rate_hz, settings):
        self.factor = settings.factor

    def push(self, samples):
        return self.factor * samples

    def flush(self):
        return np.empty((3, 0))
"""


def install(folder, package, source, methods):
    """`methods` gives each method's class, by name."""
    (info := folder / f"{package}-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
    lines = [f"{name} = {package}:{kind}" for name, kind in methods.items()]
    (info / "entry_points.txt").write_text("\n".join(["[rtpol.filters]", *lines]))
    (folder / f"{package}.py").write_text(source)


def install_the_manuals_example(folder):
    project, source = re.findall(r"```(?:toml|python)\n(.*?)```", MANUAL, re.DOTALL)[:2]
    ((name, target),) = tomllib.loads(project)["project"]["entry-points"]["rtpol.filters"].items()
    package, kind = target.split(":")
    install(folder, package, source, {name: kind})
