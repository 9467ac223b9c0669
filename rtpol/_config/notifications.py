"""From the [notifications] tables to their receivers."""

from rtpol._config.credentials import read_secret
from rtpol._config.load import Config
from rtpol._publish.notifications.receiver import Receiver


def notification_receivers(config: Config) -> list[Receiver]:
    """Read and check each secret, without contacting anything."""
    return [
        Receiver(
            name, table, read_secret(table.url_env, table.url_file, config.folder, f"notifications.{name}.url") or ""
        )
        for name, table in config.tables.notifications.items()
    ]
