"""The station metadata that a configuration names."""

from collections.abc import Callable

from rtpol._config.load import Config
from rtpol._core.errors import RtpolError
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._core.sensors.patterns import StreamPattern
from rtpol._formats.inventories.cache import CachedService
from rtpol._formats.inventories.fdsn import is_url
from rtpol._formats.inventories.reading import inventory_epochs

Asker = Callable[[str, list[StreamPattern]], list[ChannelEpoch]]  # from a URL and its sources' streams


def read_inventories(config: Config, ask: Asker) -> list[ChannelEpoch]:
    """Each is read once, however many sources name it."""
    sources: dict[str, list[int]] = {}
    for number in range(len(config.tables.sources)):
        for name in config.inventory_names(number):
            sources.setdefault(name, []).append(number)
    epochs: list[ChannelEpoch] = []
    for name, numbers in sources.items():
        streams = [StreamPattern.parse(text) for number in numbers for text in config.tables.sources[number].streams]
        try:
            epochs += ask(name, streams) if is_url(name) else inventory_epochs(name)
        except RtpolError as error:
            raise type(error)(f"sources[{numbers[0]}].inventory: {error}") from None
    return list(dict.fromkeys(epochs))


def cached_service(config: Config, url: str) -> CachedService:
    return CachedService(url, config.state_folder / "inventories")


def daemon_asker(config: Config, hurried: bool, services: dict[str, CachedService] | None = None) -> Asker:
    """`services` gathers those that are asked, by URL, and has them used again."""
    known = {} if services is None else services
    return lambda url, streams: known.setdefault(url, cached_service(config, url)).epochs(streams, hurried)


def refresh_period_s(config: Config) -> float | None:
    """None if no source names a URL."""
    sources = enumerate(config.tables.sources)
    periods_s = (table.inventory_refresh_s for n, table in sources if any(map(is_url, config.inventory_names(n))))
    return min(periods_s, default=None)
