"""One Apprise URL. It is a secret, so nothing here, and nothing below it, may log it."""

import logging
from collections import defaultdict
from typing import Any, Literal

from rtpol._core.errors import SettingsError
from rtpol._publish.notifications.attempt import Attempt
from rtpol._publish.notifications.rules import NotificationSettings
from rtpol._publish.notifications.targets import keep_only, sends_several, targets_of
from rtpol._publish.notifications.wording import Notice

Outcome = Literal["taken", "refused", "unknown"]

# Apprise reports a late answer as a refusal, so its time-out must be longer than any caller waits.
_READ_TIMEOUT_S = 3600.0
_MOST_THREADS = 8  # For each target. One that was given up lives on only while it sleeps or looks up a name.
_TALKATIVE = ("apprise", "urllib3", "requests", "requests_oauthlib", "oauthlib")  # Their messages quote addresses.

# These services fold a message into any open alert that has the same value here, and then page no one.
_ALERT_KEYS = {
    "NotifyOpsgenie": "alias",
    "NotifyJira": "alias",
    "NotifySplunk": "entity_id",
    "NotifyPagerTree": "thirdparty",
    "NotifySIGNL4": "external_id",
}
_OPENING_ACTIONS = (None, "map", "new", "create", "critical", "warning")
# With any action but `new`, Apprise does not call these for an alert that it has not opened, and reports success.
_ALWAYS_NEW = ("NotifyOpsgenie", "NotifyJira")


class Receiver:
    """`targets` names each of the URL's targets, in a way that is safe to store."""

    def __init__(self, name: str, settings: NotificationSettings, url: str) -> None:
        for library in _TALKATIVE:
            logging.getLogger(library).setLevel(logging.CRITICAL + 1)
        self.name, self.settings, self._url = name, settings, url.strip()
        plugin = self._load()[0]
        self.service = str(plugin.service_name)
        self.opens_alerts = _opens_alerts(plugin)
        self._addresses = targets_of(plugin)
        self.targets = tuple(self._addresses)
        self._key_name = _ALERT_KEYS.get(type(plugin).__name__)
        self._key_prefix = (self._key_name and getattr(plugin, self._key_name)) or "rtpol"
        self._idle: dict[str, Any] = {}  # What last reached each target is kept, since it may hold a login.
        self._attempts: dict[str, list[Attempt]] = defaultdict(list)

    async def send(self, target: str, notice: Notice) -> Outcome:
        """The caller sets the deadline: cancelling this shuts the connection."""
        attempts = self._attempts[target] = [one for one in self._attempts[target] if one.is_alive()]
        if len(attempts) >= _MOST_THREADS:
            return "refused"
        failure: Outcome = "refused"

        def notify() -> bool:
            nonlocal failure
            sender = self._idle.pop(target, None) or self._sender(target)
            plugin = sender[0]
            if sends_several(plugin):
                failure = "unknown"
            if self._key_name:
                setattr(plugin, self._key_name, f"{self._key_prefix}-{notice.key}-{target}")
            usual_s, plugin.socket_read_timeout = plugin.socket_read_timeout, _READ_TIMEOUT_S
            try:
                is_taken = bool(sender.notify(notice.body, notice.title, _type_of(notice), body_format="text"))
            finally:
                plugin.socket_read_timeout = usual_s  # Some plugins log out when they are collected.
            if is_taken:
                self._idle[target] = sender
            return is_taken

        attempts.append(attempt := Attempt(notify))
        return "taken" if await attempt.result() else failure

    def _load(self) -> Any:
        import apprise

        asset = apprise.AppriseAsset(app_id="rtpol", app_desc="rtpol", app_url="", async_mode=False)
        asset.image_url_mask = asset.image_url_logo = asset.image_path_mask = ""
        sender: Any = apprise.Apprise(asset=asset)
        if not sender.add(self._url) or len(sender) != 1:
            raise SettingsError(
                f"notifications.{self.name}: its secret must be one URL of a service that Apprise knows"
            )
        if type(sender[0]).__name__ in _ALWAYS_NEW:
            sender[0].action = "new"
        return sender

    def _sender(self, target: str) -> Any:
        sender = self._load()
        plugin = sender[0]
        plugin.retry, plugin.optional = 0, False  # With these, Apprise repeats a message, or calls a failure a success.
        if address := self._addresses[target]:
            keep_only(plugin, address)
        return sender


def _type_of(notice: Notice) -> str:
    """For `info` and `success`, Opsgenie, Jira and Splunk On-Call open no alert, and Apprise still reports success."""
    return "warning" if notice.reason == "withdrawn" else "failure"


def _opens_alerts(plugin: Any) -> bool:
    """False if the URL tells a paging service only to note, acknowledge or close."""
    if type(plugin).__name__ not in _ALERT_KEYS:
        return True
    action = getattr(plugin, "action", None) or getattr(plugin, "status", None)
    if action == "map":
        action = plugin.mapping["failure"]
    return (action and action.lower()) in _OPENING_ACTIONS
