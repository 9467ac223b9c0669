"""A sensor's saved state: the sensor's own part, and one part for each stage, which stands or falls alone."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import Any, NotRequired, TypedDict

from rtpol._core.errors import DataError
from rtpol._core.stateful import Versioned, outline


class Tag(TypedDict):
    """What a stage must be for its state to apply."""

    method: str  # a filter's method, or a detector's preset
    version: int
    rate_hz: float
    settings: dict[str, Any]  # all of them, defaults included
    signature: str  # what the user chose, for it and for the filters that feed it
    context: Any  # its band-pass and its input
    layout: str | None  # a digest of the names, shapes and types that a new one saves; version 1 had none


class SavedStage(TypedDict):
    name: str
    tag: Tag
    progress: dict[str, Any]  # how far it has come in the segment
    state: dict[str, Any]


class SavedSegment(TypedDict):
    """The last segment, which may still be open."""

    rate_hz: float
    orientation: list[Any]
    progress: dict[str, Any]  # its time stamps, and the samples that wait for the filters
    monitor: dict[str, Any] | None
    meter: NotRequired[dict[str, Any] | None]  # its version and its state
    filters: list[SavedStage]
    detectors: list[SavedStage]


class SavedSensor(TypedDict):
    intake_version: int
    intake: dict[str, Any]  # the records and samples not yet consumed
    segment: SavedSegment | None


class CannotResumeError(DataError):
    """A stage's saved state does not fit it. The message says why."""


def layout(new: Versioned) -> str:
    """The look-ahead and the hop stand for the buffers that are made only when data comes."""
    sizes = [round(getattr(new, name, 0), 6) for name in ("lookahead_s", "hop")]
    return hashlib.blake2b(json.dumps([outline(new.save_state()), sizes]).encode(), digest_size=8).hexdigest()


def part_for(tag: Tag, name: str, parts: Iterable[SavedStage]) -> SavedStage | None:
    """The part that was configured as this stage is, under any name."""

    def is_alike(saved: Tag) -> bool:
        return saved["signature"] == tag["signature"] or (
            (saved["method"], saved["settings"], saved["context"]) == (tag["method"], tag["settings"], tag["context"])
        )

    return max((part for part in parts if is_alike(part["tag"])), key=lambda part: part["name"] == name, default=None)


def resume(core: Versioned, tag: Tag, part: SavedStage) -> None:
    """Load a newly built stage. After CannotResumeError it may be half loaded: build it again."""
    saved = part["tag"]
    if saved["rate_hz"] != tag["rate_hz"]:
        raise CannotResumeError(f"it was saved at {saved['rate_hz']:g} Hz")
    if saved["version"] == tag["version"]:
        then, now = saved["settings"], tag["settings"]
        if changed := sorted(key for key in then | now if then.get(key, ...) != now.get(key, ...)):
            raise CannotResumeError(f"the default of {', '.join(changed)} has changed")
        if saved["layout"] not in (None, tag["layout"]):
            raise CannotResumeError("what it saves has changed, and its state version has not")
    load(core, saved["version"], saved["settings"], part["state"])


def load(core: Versioned, version: int, settings: dict[str, Any], state: dict[str, Any]) -> None:
    """Load state of any version that `core` can take, or raise CannotResumeError."""
    try:
        usable = core.migrate(version, settings, state) if version < core.state_version else state
        if usable is not None and version <= core.state_version:
            core.load_state(usable)
            return
    except Exception as error:  # it may be another package's code
        raise CannotResumeError(f"its state cannot be loaded: {error!r:.200}") from error
    raise CannotResumeError(f"it has state version {core.state_version}, and cannot take version {version}")


def upgraded(saved: Mapping[str, Any]) -> SavedSensor:
    """A pipeline's state in today's form, whichever release saved it."""
    if "intake" in saved:
        return SavedSensor(intake_version=saved["intake_version"], intake=saved["intake"], segment=saved["segment"])
    return SavedSensor(intake_version=1, intake=saved["aligner"], segment=_segment_of_version_1(saved["processor"]))


# Version 1 named a stage only by the settings that differed from these.
_WEIGHTS_1 = {"measure": "kanasewich", "contrast": 1, "weight_power": 1, "direction_power": 2, "smoothing_s": None}
_DEGREE_1 = {"dop_window_s": None, "rectilinearity_limit": 0.7}
_DEFAULTS_1: dict[str, dict[str, Any]] = {
    "du": {"window_s": 150, "tapers": 4, "noise_window_s": 600, "power": 6},
    "du-gated": {"window_s": 60, "tapers": 4, "noise_window_s": 600, "threshold": 6},
    "samson": {"window_s": 65, "smoothing_bins": 6, "power": 6},
    "wiener": {"period_s": None, "cycles": 3, "spread": 0.3},
    "covariance": _WEIGHTS_1 | {"window_s": None},
    "adaptive-covariance": _WEIGHTS_1 | {"cycles": 2, "window_rule": "common", "lowest_hz": None},
    "dop": _DEGREE_1 | {"power": 4, "lowest_hz": None},
    "dop-tf": _DEGREE_1
    | dict.fromkeys(("gauss_window_s", "gauss_periods", "band_hz", "frequencies"))
    | {"power": 32, "smoothing_bins": 1, "median_passes": 1, "mean_passes": 1},
    "wavelet": dict.fromkeys(("band_hz", "back_azimuth_deg"))
    | {"keep": ["LH", "LV"], "ellipticity_limit": 0.15, "tilt_limit_rad": 0.7, "omega0": 6},
    "local": {"preset": "local", "band_hz": [1, 32], "threshold": 6}
    | {"noise_window_s": 30, "warmup_s": 10, "max_s_minus_p_s": 50},
    "teleseismic": {"preset": "teleseismic", "band_hz": [0.03, 2], "threshold": 4}
    | {"noise_window_s": 300, "warmup_s": 120, "max_s_minus_p_s": 750},
}


def _segment_of_version_1(processor: dict[str, Any] | None) -> SavedSegment | None:
    if not processor:
        return None
    progress = dict(processor)
    rate_hz, orientation, monitor, stages = map(progress.pop, ("rate_hz", "orientation", "monitor", "stages"))
    segment = SavedSegment(
        rate_hz=rate_hz, orientation=orientation, progress=progress, monitor=monitor, filters=[], detectors=[]
    )
    for signature, stage in stages.items():
        method, chosen, *context = json.loads(signature)
        settings = _DEFAULTS_1[method] | chosen
        tag = Tag(
            method=method,
            version=1,
            rate_hz=rate_hz,
            settings=settings,
            signature=signature,
            context=context,
            layout=None,
        )
        if "detector" in stage:
            place = {"origin": stage["origin"]}
            segment["detectors"].append(SavedStage(name="", tag=tag, progress=place, state=stage["detector"]))
        else:
            place = {"origin": stage["origin"], "index": stage["index"], "bandpass": stage["chain"]["bandpass"]}
            segment["filters"].append(SavedStage(name="", tag=tag, progress=place, state=stage["chain"]["method"]))
    return segment
