"""The examples that need no process of their own. tests/system/test_manual.py runs the others."""

import re

import obspy
import pytest

from rtpol._cli.app import COMMANDS
from rtpol._config.load import load_config
from tests.support import swarm
from tests.support.manual import (
    ROOT,
    TUTORIAL,
    agrees,
    blocks,
    commands,
    help_examples,
    make_the_tutorials_files,
    missing,
)

README = ROOT / "README.md"


def follow(found, rtpol_command, capfd):
    """Runs the blocks in order. Returns how many expected outputs were compared."""
    names, output, compared = {}, "", 0
    for language, text in found:
        if language == "python":
            exec(text, names)
            output = capfd.readouterr().out
        elif language == "sh":
            results = [rtpol_command(line.removeprefix("rtpol ")) for line in commands([(language, text)])]
            assert not any(result.status for result in results), results
            output = "".join(result.out + result.err for result in results)
        else:
            assert not missing(text, output), output
            compared += 1
    return compared


def test_the_tutorial_gives_its_expected_output(rtpol_command, capfd, tmp_path):
    steps = [block for number in range(2, 6) for block in blocks(TUTORIAL, f"{number}.")]
    assert follow(steps, rtpol_command, capfd) == 4
    assert len(obspy.read(tmp_path / "clean.mseed")) == 3 and (tmp_path / "clean.png").exists()


def test_the_readmes_program_gives_its_expected_output(rtpol_command, capfd):
    assert follow([block for block in blocks(README) if block[0] != "sh"], rtpol_command, capfd) == 1


def test_the_readmes_commands_are_make_targets_or_steps_of_the_tutorial():
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    known = {f"make {target}" for target in targets} | set(commands(blocks(TUTORIAL)))
    assert {"make demo", "make test"} <= set(commands(blocks(README))) <= known


@pytest.mark.parametrize("name", [command.__name__ for command in COMMANDS])
def test_each_commands_help_has_examples_of_that_command(name):
    assert {tuple(line.split()[:2]) for line in help_examples(name)} == {("rtpol", name)}


@pytest.mark.parametrize("name", ["filter", "detect", "analyze", "earthquakes", "section"])
def test_the_examples_in_a_file_commands_help_give_results(rtpol_command, tmp_path, name):
    make_the_tutorials_files()
    swarm.save(tmp_path)
    for line in help_examples(name):
        done = rtpol_command(line.removeprefix("rtpol "))
        assert done.status == 0, done.err
        if written := re.search(r" -o (\S+)", line):
            assert (tmp_path / written[1]).stat().st_size > 10_000
        else:
            assert len(done.out.splitlines()) > 1


def test_the_recipes_tables_are_valid(tmp_path):
    tables = [text for language, text in blocks(ROOT / "docs/operate/recipes.md") if language == "toml"]
    (tmp_path / "c.toml").write_text(
        "\n".join(['[[sources]]\nseedlink = "127.0.0.1"\nstreams = "XX.*.00.HH?"', *tables])
    )
    assert set(load_config(tmp_path / "c.toml").tables.notifications) == {"chat", "duty"}


@pytest.mark.parametrize(
    ("line", "same"),
    [
        ("P 2009-08-24T00:20:07.80Z,  snr 102", True),
        ("S 2009-08-24T00:20:07.75Z, snr 100", False),
        ("P 2009-08-24T00:20:07.95Z, snr 100", False),
        ("P 2009-08-24T00:21:07.75Z, snr 100", False),
        ("P 2009-08-24T00:20:07.75Z, snr 110", False),
    ],
)
def test_output_is_compared_with_a_small_tolerance(line, same):
    assert agrees(line, "P 2009-08-24T00:20:07.75Z, snr 100") == same
