"""One Apprise URL. It is a secret, so nothing here, and nothing below it, may log it."""

import asyncio
import logging
import threading
from concurrent.futures import Future

from rtpol._core.errors import SettingsError
from rtpol._publish.notifications.rules import NotificationSettings

_DEADLINE_S = 60.0
_TALKATIVE = ("apprise", "urllib3", "requests", "requests_oauthlib", "oauthlib")  # their messages quote addresses


class Receiver:
    def __init__(self, name: str, settings: NotificationSettings, url: str) -> None:
        import apprise

        for library in _TALKATIVE:
            logging.getLogger(library).setLevel(logging.CRITICAL + 1)
        self.name, self.settings = name, settings
        asset = apprise.AppriseAsset(app_id="rtpol", app_desc="rtpol", app_url="", async_mode=False)
        asset.image_url_mask = asset.image_url_logo = asset.image_path_mask = ""
        self._apprise = apprise.Apprise(asset=asset)
        if not self._apprise.add(url.strip()) or len(self._apprise) != 1:
            raise SettingsError(f"notifications.{name}: its secret must be one URL of a service that Apprise knows")
        self.service = str(self._apprise[0].service_name)
        self._sending: Future[bool] | None = None

    async def send(self, title: str, body: str) -> bool:
        """Whether the service took it. A receiver that never answers keeps one thread, which does not delay an exit."""
        if self._sending and not self._sending.done():
            return False
        self._sending = sending = Future[bool]()
        sending.set_running_or_notify_cancel()
        threading.Thread(target=lambda: sending.set_result(self._notify(title, body)), daemon=True).start()
        done, _ = await asyncio.wait([asyncio.wrap_future(sending)], timeout=_DEADLINE_S)
        return bool(done) and sending.result()

    def _notify(self, title: str, body: str) -> bool:
        try:
            return bool(self._apprise.notify(body, title, body_format="text"))
        except Exception:  # its text may hold the URL
            return False
