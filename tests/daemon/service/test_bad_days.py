"""A few of the schedules that `benchmarks.bad_days` runs by the thousand."""

import pytest

from tests.support import bad_days


@pytest.mark.parametrize("seed", [2, 7, 12, 52, 102])
def test_the_catalogue_ends_as_the_files_and_each_target_is_told_once(tmp_path, seed):
    faults, counts = bad_days.play(seed, tmp_path)
    assert faults == []
    assert counts["earthquakes"] >= 3
