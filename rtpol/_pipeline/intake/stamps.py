"""Learning how one channel's time stamps behave: how much they jitter, and which sample rate they imply."""

from rtpol._core.sensors.record import same_rate
from rtpol._core.stateful import Stateful
from rtpol._core.types import NS

STEADY_SAMPLES = 0.5  # a steady stamp further than this from its place means a gap or a step
EXACT_SAMPLES = 0.05  # a stamp this near to its place teaches nothing

_WINDOW = 64  # records
_LEAST_ODD, _LEAST_ODD_SHARE = 4, 0.25  # of the window's leads, before anything is concluded
_SETTLED = 8  # odd leads, after which a lone outlier is a real break
_WHOLE_SAMPLES = 0.003  # a lead this near to a whole number is what lost samples look like
_MAX_JITTER_S, _MAX_JITTER_SAMPLES, _MAX_RATE_ERROR = 0.25, 3, 0.03  # a lead beyond all of them is a break
_SPREADS = 5  # the tolerance, in mean deviations: four standard deviations of normal jitter
_SIGNIFICANT = 3  # a drift is believed when it has come to this many times the largest deviation
_TOO_FAST_SAMPLES = 0.3  # a drift of more than this in a record cannot be followed by stamps alone
_WORTH_NAMING = 5e-4  # of the rate
_SMOOTHING = 16  # records


class Stamps(Stateful):
    """A record's *lead* is how many samples late its stamp is, counted from the end of the record before.

    Lost samples give leads that are positive and whole. Many *odd* leads, negative or fractional, come from the clock:
    their mean is the error of the labelled rate, and their spread is the jitter.
    """

    _state = ("stretch", "jitter", "tolerance", "measured_hz", "leads", "_lengths", "_outlier", "_due_ns", "_smoothed")

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.stretch = 1.0  # a record's true length in time, over what its label makes it
        self.jitter = 0.0  # the leads' mean deviation, or 0 if they are steady
        self.tolerance = STEADY_SAMPLES  # the largest lead that is no break
        self.measured_hz: float | None = None  # if it is not the label's
        self.leads: list[float] = []  # by the labelled rate
        self._lengths: list[int] = []  # of the record before each
        self._outlier = False
        self._due_ns = self._smoothed = 0

    def learn(self, lead: float, length: int, label_hz: float) -> None:
        """Take a lead, as measured with the present `stretch`, after a record of `length` samples."""
        limit = min(length / 2, max(_MAX_JITTER_SAMPLES, _MAX_JITTER_S * label_hz, _MAX_RATE_ERROR * length))
        was_outlier, self._outlier = self._outlier, abs(lead) > self.tolerance
        odd = sum(map(_is_odd, self.leads))
        if abs(lead) > limit or (self._outlier and not was_outlier and odd >= _SETTLED):
            return
        self.leads.append(lead + (self.stretch - 1) * length)
        self._lengths.append(length)
        odd += _is_odd(self.leads[-1])
        del self.leads[:-_WINDOW], self._lengths[:-_WINDOW]
        if odd >= max(_LEAST_ODD, _LEAST_ODD_SHARE * len(self.leads)):
            self._conclude(label_hz, limit)
        elif odd:
            self.jitter, self.tolerance = 0.0, STEADY_SAMPLES
        else:
            self.forget()

    def smoothed(self, stamp_ns: int, length: int, rate_hz: float, after_break: bool) -> int:
        """The time of a jittering record's first sample: a running mean of what the stamps imply."""
        self._smoothed = 1 if after_break or not self._smoothed else min(self._smoothed + 1, _SMOOTHING)
        start_ns = self._due_ns + (stamp_ns - self._due_ns) // self._smoothed
        self._due_ns = start_ns + round(length * NS / rate_hz)
        return start_ns

    def _conclude(self, label_hz: float, limit: float) -> None:
        count, samples = len(self.leads), sum(self._lengths)
        error = sum(self.leads) / samples
        deviations = [abs(lead - error * length) for lead, length in zip(self.leads, self._lengths, strict=True)]
        spread, chance = sum(deviations) / count, _SIGNIFICANT * max(deviations)
        self.tolerance = max(STEADY_SAMPLES, min(limit, _SPREADS * spread))
        self.jitter = spread if self.tolerance > STEADY_SAMPLES else 0.0
        self._smoothed = self._smoothed if self.jitter else 0
        unexplained = abs(1 + error - self.stretch) * samples
        followed_by_stamps = self.stretch == 1 and not self.jitter and unexplained < _TOO_FAST_SAMPLES * count
        if unexplained > max(1, chance) and not followed_by_stamps:
            self.stretch = 1.0 if same_rate(1, 1 + error) else 1 + error
        if self.stretch != 1:
            error = self.stretch - 1
        is_off = abs(error) > _WORTH_NAMING and (self.stretch != 1 or unexplained > chance)
        self.measured_hz = label_hz / (1 + error) if is_off else None


def _is_odd(lead: float) -> bool:
    return abs(lead) >= EXACT_SAMPLES and (lead < 0 or abs(lead - round(lead)) > _WHOLE_SAMPLES)
