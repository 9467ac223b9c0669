import numpy as np
import orjson
import pytest
from matplotlib.path import Path

from rtpol._web.outlines import Box, outlines


def is_land(box, latitude, longitude):
    found = outlines(Box(**dict(zip(("west", "south", "width", "height"), box, strict=True))))
    point = (np.array([longitude, latitude]) - box[:2]) / found["step_deg"]
    land, lakes = (sum(Path(np.reshape(s, (-1, 2))).contains_point(point) for s in found[k]) for k in ("land", "lakes"))
    return land > lakes


@pytest.mark.parametrize(
    ("box", "on_land", "in_water"),
    [
        ((-124, 36, 4, 4), (37.87, -122.26), (37.7, -122.3)),  # Berkeley, and San Francisco Bay
        ((6, 46, 1, 1), (46.7, 6.5), (46.45, 6.55)),  # far inland, and Lake Geneva
        ((170, -50, 20, 20), (-44.03, 183.45), (-42, 180)),  # Chatham Island, east of the date line
        ((-190, -50, 20, 20), (-39, -184), (-42, -180)),  # the North Island, west of it
        ((-180, -85, 360, 170), (20, 10), (0, -30)),
    ],
)
def test_land_and_water_are_where_they_belong(box, on_land, in_water):
    assert is_land(box, *on_land)
    assert not is_land(box, *in_water)


def test_a_border_passes_through_basel():
    found = outlines(Box(west=7, south=47, width=1, height=1))
    points = np.concatenate(found["borders"]).reshape(-1, 2) * found["step_deg"] + (7, 47)
    assert np.hypot(*(points - (7.589, 47.59)).T).min() < 0.02  # where three countries meet


@pytest.mark.parametrize("size", [24, 99, 720])
def test_answers_stay_small_on_the_most_ragged_coast(size):
    assert len(orjson.dumps(outlines(Box(west=-110, south=55, width=size, height=min(size, 35))))) < 700_000
