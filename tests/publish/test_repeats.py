from hypothesis import given
from hypothesis import strategies as st

from rtpol._publish.repeats import Coverage, SeenRevisions


@given(st.lists(st.tuples(st.integers(0, 200), st.integers(1, 40), st.integers(-1000, 1000))))
def test_each_sample_is_new_exactly_once_however_it_is_cut(pieces):
    coverage, seen = Coverage(), set()
    for first, count, jitter_ns in pieces:
        numbers = range(first, first + count)
        new = [number for part in coverage.claim(first * 10**7 + jitter_ns, count, 1e7) for number in numbers[part]]
        assert new == [number for number in numbers if number not in seen]
        seen.update(numbers)


def test_only_a_later_revision_is_news():
    revisions = SeenRevisions()
    given = [("a", 0), ("a", 0), ("b", 2), ("b", 1), ("a", 1)]
    assert [revisions.is_news(*pair) for pair in given] == [True, False, True, False, True]
