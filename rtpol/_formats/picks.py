"""A trigger as a Pick of the USGS earthquake-detection-formats."""

from datetime import timedelta
from typing import Any

from rtpol._core.results.trigger import Trigger


def usgs_pick(trigger: Trigger) -> dict[str, Any]:
    """What is unknown is left out. A pick names one channel: here the sensor's vertical, though all three made it.

    The format's Beam requires a slowness, which one sensor cannot measure, so the back-azimuth goes under
    ClassificationInfo. The format's manual spells it Backazimuth and its libraries BackAzimuth, so both are sent.
    """
    network, station, location, band = trigger.sensor.split(".")
    rounded = trigger.time + timedelta(microseconds=500)
    period_s = 1 / trigger.dominant_hz if trigger.dominant_hz else None
    return _known(
        Type="Pick",
        ID=trigger.id,
        Site={"Station": station, "Channel": f"{band}Z", "Network": network, "Location": location or "--"},
        Source={"AgencyID": network or "rtpol", "Author": f"rtpol.{trigger.detector}"},
        Time=rounded.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
        Phase=trigger.phase and phase_code(trigger.phase),
        Polarity=trigger.polarity,
        Picker="other",
        Amplitude=_known(Period=period_s, SNR=trigger.snr) or None,
        ClassificationInfo=_known(Backazimuth=trigger.back_azimuth_deg, BackAzimuth=trigger.back_azimuth_deg) or None,
    )


def phase_code(phase: str) -> str:
    """The IASPEI name."""
    return "LR" if phase == "Rayleigh" else phase


def _known(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
