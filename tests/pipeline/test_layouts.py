"""What each stage saves, and its defaults, may change only with its state version.

After raising a version and writing its migration, add the new line that the failure shows. Leave the old lines.
"""

import hashlib
import json

import pytest

from rtpol._core.stateful import outline
from rtpol._filters.registry import METHODS
from rtpol._triggers.settings import PRESETS
from tests.support.feeds import noise, pipeline, records, run

LAYOUTS = {
    ("adaptive-covariance", 1): "ac937df2b8a3",
    ("bandpass", 1): "3557b8ea73f6",
    ("covariance", 1): "170fb545c28a",
    ("dop", 1): "b4ad72860a8c",
    ("dop-tf", 1): "697a9465cbe7",
    ("du", 1): "d9e18372b1b5",
    ("du-gated", 1): "06c38e71304c",
    ("du-live", 1): "718deeab13c1",
    ("intake", 2): "f5d5a0534a02",
    ("local", 2): "3b3bb024beb5",
    ("meter", 1): "4656bea41afd",
    ("samson", 1): "beb9a0673075",
    ("teleseismic", 2): "970c8759c87a",
    ("wavelet", 1): "1c4751bddc2b",
    ("wiener", 1): "efd596248b33",
}


@pytest.fixture(scope="module")
def parts():
    """By stage: its version, and all that the version stands for."""
    running = pipeline(
        filters={method: {"method": method} for method in METHODS},
        triggers={preset: {"preset": preset} for preset in PRESETS},
    )
    run(running, records(noise(700, 20.0), 1000, 20.0), flush=False)
    saved = running.save_state()
    segment = saved["segment"]
    found = {
        part["name"]: (part["tag"]["version"], [part["tag"]["settings"], part["tag"]["layout"], outline(part["state"])])
        for part in segment["filters"] + segment["detectors"]
    }
    found["meter"] = segment["meter"]["version"], outline(segment["meter"]["state"])
    found["intake"] = saved["intake_version"], outline(saved["intake"])
    return found


@pytest.mark.parametrize("stage", [*METHODS, *PRESETS, "meter", "intake"])
def test_a_stage_changes_only_with_its_version(parts, stage):
    version, layout = parts[stage]
    digest = hashlib.blake2b(json.dumps(layout, sort_keys=True).encode(), digest_size=6).hexdigest()
    assert LAYOUTS.get((stage, version)) == digest, f'("{stage}", {version}): "{digest}",'
