import importlib
import sys

OUTER = """
from cached_helper import OFFSET, helper
from rtpol._core.jit import kernel

@kernel
def outer(x):
    return helper(x) + OFFSET
"""
HELPER = """
from rtpol._core.jit import inline

OFFSET = {offset}

@inline
def helper(x):
    return {factor} * x
"""


def test_a_cached_kernel_follows_changes_in_another_file(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "cached_outer.py").write_text(OUTER)

    def run(factor, offset):
        """As a new process would: the result for 10, and whether it came from the cache."""
        (tmp_path / "cached_helper.py").write_text(HELPER.format(factor=factor, offset=offset))
        importlib.invalidate_caches()
        outer = importlib.import_module("cached_outer").outer
        found = outer(10), bool(outer._compiled.stats.cache_hits)
        del sys.modules["cached_outer"], sys.modules["cached_helper"]
        return found

    assert run(2, 1) == (21, False)
    assert run(2, 1) == (21, True)
    assert run(3, 1) == (31, False)
    assert run(3, 5) == (35, False)
