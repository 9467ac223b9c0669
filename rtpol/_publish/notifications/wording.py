"""The words of a notification."""

import re
from datetime import UTC, datetime
from typing import NamedTuple

from rtpol._publish.notifications.rules import NotificationSettings, Reason, Summary, distance_km

# With live data, an earthquake is first found within a minute or so, and is final within three or four.
_USUAL_FIRST_S, _USUAL_FINAL_S = 120.0, 300.0

_MARKUP = re.compile(r"[^\w ,.'°±()-]|_")  # Services differ in what they take for links, mentions or emphasis.
_TITLES = {
    "new": "Earthquake",
    "changed": "Earthquake revised",
    "withdrawn": "Earthquake withdrawn",
    "reinstated": "Earthquake reinstated",
}


class Notice(NamedTuple):
    """One notification, as plain text."""

    earthquake_id: str
    revision: int
    reason: Reason
    title: str
    body: str

    @property
    def key(self) -> str:
        """A repeat has the same key, and no other notification has."""
        return f"{self.earthquake_id}-{self.revision}-{self.reason}"


def wording(settings: NotificationSettings, one: Summary, reason: Reason, now_s: float, may_repeat: bool) -> Notice:
    """Lateness comes early in the body, because a text message is cut short."""
    lines = [f"{datetime.fromtimestamp(one.time_s, UTC):%Y-%m-%d %H:%M:%S} UTC"]
    usual_s = _USUAL_FIRST_S if reason == "new" and settings.preliminary else _USUAL_FINAL_S
    if (age_s := now_s - one.time_s) > usual_s + settings.delay_s:
        lines.append(f"This notice is late: that was {_duration(age_s)} ago.")
    lines.append(_MARKUP.sub(" ", one.description))
    if settings.near and (away_km := distance_km(settings, one)) is not None:
        lines.append(f"{away_km:.0f} km away")
    if reason == "reinstated":
        lines.append("Its withdrawal no longer holds.")
    lines.append(
        "It was false, or is part of another earthquake." if reason == "withdrawn" else f"Automatic, {one.status}."
    )
    if may_repeat:
        lines.append("You may have had this notice already.")
    if settings.link:
        lines.append(settings.link.replace("{id}", one.id))
    title = f"{_TITLES[reason]}: {_MARKUP.sub(' ', one.headline)}"
    return Notice(one.id, one.revision, reason, title, "\n".join(lines))


def _duration(seconds: float) -> str:
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"
