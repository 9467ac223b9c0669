"""The examples of the manual's pages and of the commands' help, and their expected output."""

import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from rtpol._cli.app import app

ROOT = Path(__file__).parents[2]
TUTORIAL = ROOT / "docs/learn/tutorial.md"

_TIME = r"\d{4}-\d\d-\d\dT\d\d:\d\d:"
_NUMBER = rf"({_TIME})?(\d+(?:\.\d+)?)"


def blocks(page, heading=""):
    """The language and the text of each code block, in the section whose heading begins so, or in the whole page."""
    text = page.read_text()
    if heading:
        text = text.split(f"\n## {heading}")[1].split("\n## ")[0]
    return re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def commands(found):
    return [line.split("#")[0].strip() for language, text in found if language == "sh" for line in text.splitlines()]


def help_examples(name):
    shown = CliRunner().invoke(app, [name, "--help"]).stdout
    return [line.strip() for line in shown.split("\nExamples:\n")[1].splitlines()]


def agrees(line, expected):
    """The words are the same, times are within 0.1 s, and other numbers within 5%."""
    if re.sub(_NUMBER, "0", line).split() != re.sub(_NUMBER, "0", expected).split():
        return False
    pairs = zip(re.findall(_NUMBER, line), re.findall(_NUMBER, expected), strict=True)
    return all(
        minute == wanted_minute
        and float(value) == pytest.approx(float(wanted), **{"abs": 0.1} if minute else {"rel": 0.05})
        for (minute, value), (wanted_minute, wanted) in pairs
    )


def missing(expected, output):
    """The expected lines that the output lacks."""
    return [wanted for wanted in expected.splitlines() if not any(agrees(line, wanted) for line in output.splitlines())]


def make_the_tutorials_files():
    """quake.mseed and stations.xml, in the present folder."""
    exec(blocks(TUTORIAL, "2.")[0][1], {})
