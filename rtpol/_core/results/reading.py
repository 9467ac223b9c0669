"""What a sensor tells the network besides its triggers: how far its data has come, and how strong the motion was."""

from typing import NamedTuple

# A level is 1000 log10 of a Wood-Anderson amplitude in picometres, at unit magnification.
STILL, CLIPPED = 0, 32_767
PER_DECADE, LEVEL_OF_1_NM = 1000, 3000

LOW_CUT_HZ = 1.0  # above the microseism


class Reading(NamedTuple):
    """It follows every trigger and candidate that the sensor decided before `end_ns`.

    `levels` has a row for each second of UTC that the reading touches, or none if the response is unknown. A row holds
    the peaks of the two horizontals, and then their peaks above LOW_CUT_HZ.
    """

    sensor: str  # NET.STA.LOC.BI
    start_ns: int
    end_ns: int
    listening: bool  # whether a local earthquake could have made it trigger
    levels: list[list[int]]
