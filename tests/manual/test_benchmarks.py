"""The benchmarks take too long to run here, but what they use of the project and of each other must exist."""

import ast
import pkgutil

from tests.support.manual import ROOT

OURS = ("benchmarks", "rtpol", "tests")


def names_used(path):
    """In full, such as `benchmarks.load.SETTLE_S`."""
    nodes, imported = list(ast.walk(ast.parse(path.read_text()))), {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            imported |= {alias.asname or alias.name: prefix + alias.name for alias in node.names}
    modules = {name: full for name, full in imported.items() if name.islower()}
    attributes = (node for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name))
    used = [f"{modules[node.value.id]}.{node.attr}" for node in attributes if node.value.id in modules]
    return {name for name in (*imported.values(), *used) if name.split(".")[0] in OURS}


def test_the_names_that_the_benchmarks_use_exist():
    names = set().union(*map(names_used, (ROOT / "benchmarks").glob("*.py")))
    assert "benchmarks.load.Listener" in names
    for name in sorted(names):
        pkgutil.resolve_name(name)
