"""What must hold before the daemon starts, or takes a new configuration."""

from rtpol._config.inventories import Asker, daemon_asker, read_inventories
from rtpol._config.load import Config
from rtpol._core.errors import SettingsError
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._core.sensors.patterns import StreamPattern
from rtpol._core.sensors.record import SensorId
from rtpol._pipeline.plan import Plan
from rtpol._pipeline.suitability import lookahead
from rtpol._publish.codes import OutputCodes

_TRIAL_RATES_HZ = (100.0, 20.0, 1.0, 500.0, 2000.0)


def check_for_daemon(config: Config, ask: Asker | None = None) -> list[ChannelEpoch]:
    """Read every file and secret that the configuration names. Return the channels of its inventories.

    Unless `ask` is given, station services are asked, and their answers are kept in the state folder.
    """
    if not config.tables.sources:
        raise SettingsError('sources is required: add a [[sources]] table with seedlink = "HOST:PORT" and streams')
    for number in range(len(config.tables.sources)):
        config.source_credentials(number)
        config.start_ns(number)
    if config.mqtt_credentials().username and config.broker.scheme == "embedded":
        raise SettingsError("mqtt.username: the embedded broker has no passwords; use Mosquitto for that")
    config.http_token()
    sensors = named_sensors(config.patterns())
    if len(sensors) > config.tables.sensors.limit:
        raise SettingsError(f"sources name {len(sensors)} sensors; sensors.limit is {config.tables.sensors.limit}")
    if clash := OutputCodes().first_clash(sensors, config.datalink_filters()):
        raise SettingsError(clash)
    _check_some_rate_suits(config.plan)
    return read_inventories(config, ask or daemon_asker(config, hurried=True))


def named_sensors(patterns: list[StreamPattern]) -> list[SensorId]:
    """The sensors that patterns name outright, with no wildcard but for the component."""
    named = (SensorId(*pattern[:3], pattern.channel[:2]) for pattern in patterns if len(pattern.channel) == 3)
    return list(dict.fromkeys(sensor for sensor in named if not set("*?") & set(str(sensor))))


def _check_some_rate_suits(plan: Plan) -> None:
    """Rates are known only when data comes. But settings that suit none, such as an endless window, are a mistake."""
    for section, stages in (("filters", plan.filters), ("triggers", plan.triggers)):
        for stage in stages:
            if all(isinstance(lookahead(stage, rate_hz), str) for rate_hz in _TRIAL_RATES_HZ):
                raise SettingsError(f"{section}.{stage.name}: {lookahead(stage, _TRIAL_RATES_HZ[0])}")
