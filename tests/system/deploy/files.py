"""The files under deploy/, and the tools that check them."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[3]
DEPLOY = ROOT / "deploy"
PATH = os.environ["PATH"] + ":/usr/sbin"


def tool(name):
    return shutil.which(name, path=PATH) or pytest.skip(f"{name} is not installed")


def succeed(*command, **options):
    """All that the command printed."""
    options |= {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "timeout": 900}
    result = subprocess.run(command, **options)
    assert result.returncode == 0, result.stdout
    return result.stdout


def read_yaml(name):
    return yaml.safe_load((DEPLOY / name).read_text())
