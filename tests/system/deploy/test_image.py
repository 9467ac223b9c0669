"""The parts of the image that run without Docker."""

import os
import re
import shutil
import sys

import pytest

from tests.support.rig import RTPOL
from tests.system.deploy.files import DEPLOY, ROOT, succeed

USE_EVERY_METHOD = """
import obspy, rtpol
from rtpol._filters.registry import METHODS

stream = obspy.read()
for method in METHODS:
    rtpol.filter_stream(stream, method)
rtpol.filter_stream(stream, "adaptive-covariance", window_rule="pairwise")
rtpol.filter_stream(stream, "covariance", bandpass_hz=[2, 8])
rtpol.detect_triggers(stream, "local")
"""


def kernels_used(*command):
    output = succeed(*command, env=os.environ | {"NUMBA_DEBUG_CACHE": "1"})
    return set(re.findall(r"data (?:loaded from|saved to) .*/(\w+\.\w+)-", output))


def test_check_compile_covers_every_method():
    compiled = kernels_used(*RTPOL, "check", "-c", ROOT / "config.toml", "--compile")
    used = kernels_used(sys.executable, "-c", USE_EVERY_METHOD)
    assert used and used - compiled == set()


@pytest.fixture
def entrypoint(tmp_path):
    """Beside one cached kernel, and a stand-in for rtpol that prints its arguments and its cache."""
    for name, text in (("kernels/a/b.nbi", ""), ("bin/rtpol", '#!/bin/sh\necho "$2"; ls "$NUMBA_CACHE_DIR/a"; true')):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    (tmp_path / "bin/rtpol").chmod(0o755)
    script = shutil.copy(DEPLOY / "docker/entrypoint.sh", tmp_path / "bin")
    return lambda cache: succeed("sh", script, "run", "a b", env=os.environ | {"NUMBA_CACHE_DIR": str(cache)})


def test_the_entrypoint_copies_the_kernels_at_each_start(entrypoint, tmp_path):
    assert [entrypoint(tmp_path / "cache") for _ in range(2)] == ["a b\nb.nbi\n"] * 2


def test_the_entrypoint_goes_on_without_a_writable_cache(entrypoint, tmp_path):
    assert "mount a tmpfs on /tmp\na b\n" in entrypoint(tmp_path / "bin/rtpol/cache")


def test_the_build_context_holds_just_what_the_dockerfile_copies():
    lines = re.findall(r"^COPY (?!--from)(.*) \S+$", (DEPLOY / "docker/Dockerfile").read_text(), re.MULTILINE)
    copied = {name for line in lines for name in line.split()}
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    assert all((ROOT / name).exists() for name in copied)
