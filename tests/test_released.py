"""Every released name, argument, flag and setting is still there. tests/system checks topics, routes and metrics."""

import pytest

from tests.support import interface


@pytest.mark.parametrize("part", ["library", "commands", "settings"])
def test_nothing_released_is_gone(part):
    assert interface.missing(interface.released()[part], getattr(interface, part)()) == {}


def test_arguments_keep_their_places():
    def by_place(parameters):
        return [text for text in parameters if not text.startswith("*") and not text.endswith("(by name)")]

    now = interface.library()
    for name, then in interface.released()["library"].items():
        if name.endswith("()"):
            assert by_place(now[name])[: len(by_place(then))] == by_place(then)
