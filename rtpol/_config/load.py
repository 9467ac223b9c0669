"""Reading config.toml into a validated whole."""

import glob
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from rtpol._config.credentials import Credentials, read_credentials, read_secret
from rtpol._config.plans import build_plan
from rtpol._config.schema import HTTP_PORT, Tables
from rtpol._core.address import Address
from rtpol._core.errors import SettingsError
from rtpol._core.sensors.patterns import StreamPattern
from rtpol._core.settings import unknown
from rtpol._core.times import parse_time
from rtpol._earthquakes.coincidence import Coincidence
from rtpol._formats.inventories.fdsn import is_url
from rtpol._formats.text import read_text
from rtpol._pipeline.plan import FilterPlan, Plan
from rtpol._publish.broker import Broker, BrokerUrl


@dataclass(frozen=True)
class Config:
    values: Mapping[str, Any]  # as the file gave them
    folder: Path  # paths are relative to it
    tables: Tables
    plan: Plan
    event_rules: dict[str, Coincidence]  # by trigger

    @classmethod
    def build(cls, values: Mapping[str, Any], folder: Path) -> Self:
        if isinstance(values.get("sources"), Mapping):
            raise SettingsError("sources is a list of tables: write [[sources]], with double brackets")
        for section in ("filters", "triggers"):
            if isinstance(named := values.get(section), Mapping) and not all(
                isinstance(v, Mapping) for v in named.values()
            ):
                raise SettingsError(f"each of the {section} needs a name of your choice: write [{section}.NAME]")
        tables = Tables.parse(values, "")
        return cls(values, folder, tables, *build_plan(tables))

    @property
    def broker(self) -> BrokerUrl:
        return BrokerUrl.parse(self.tables.mqtt.url)

    @property
    def http_address(self) -> Address:
        return Address.parse(self.tables.http.listen, HTTP_PORT)

    @property
    def state_folder(self) -> Path:
        return self.folder / Path(self.tables.state.directory).expanduser()

    def patterns(self) -> list[StreamPattern]:
        return [StreamPattern.parse(text) for source in self.tables.sources for text in source.streams]

    def inventory_names(self, source: int | None = None) -> list[str]:
        """The files, folders, globs and URLs of one source, or of all."""
        tables = self.tables.sources if source is None else [self.tables.sources[source]]
        given = (name for table in tables for name in table.inventory or () if name)
        return list(dict.fromkeys(name.strip() if is_url(name) else self._located(name) for name in given))

    def _located(self, name: str) -> str:
        path = self.folder / os.path.expanduser(name)  # noqa: PTH111 (pathlib's raises for an unknown user)
        is_glob = glob.has_magic(name) and not path.exists() and path.is_relative_to(self.folder)
        return str(glob.escape(str(self.folder)) / path.relative_to(self.folder) if is_glob else path)

    def start_ns(self, source: int) -> int | None:
        start = self.tables.sources[source].start
        try:
            return None if start is None else parse_time(start)
        except SettingsError as error:
            raise SettingsError(f"sources[{source}].start: {error}") from None

    def source_credentials(self, source: int) -> Credentials:
        table = self.tables.sources[source]
        return read_credentials(table, table.uses_tls, self.folder, f"sources[{source}]")

    def mqtt_credentials(self) -> Credentials:
        return read_credentials(self.tables.mqtt, self.broker.uses_tls, self.folder, "mqtt")

    def mqtt_broker(self) -> Broker:
        secrets = self.mqtt_credentials()
        return Broker(self.broker, self.tables.mqtt.timeout_s, secrets.tls, secrets.username, secrets.password)

    def http_token(self) -> str | None:
        return read_secret(self.tables.http.token_env, self.tables.http.token_file, self.folder, "http.token")

    def datalink_filters(self) -> list[FilterPlan]:
        table = self.tables.datalink
        plans = {plan.name: plan for plan in self.plan.filters}
        names = () if table is None else plans if table.filters is None else table.filters
        if wrong := [name for name in names if name not in plans]:
            raise SettingsError(f"datalink.filters: {unknown('filter', wrong[0], list(plans))}")
        return [plans[name] for name in names]


def load_config(path: Path | str) -> Config:
    """Raise SettingsError, naming the file and the setting. The daemon also calls `check_for_daemon`."""
    path = Path(path)
    text = read_text(path)
    try:
        return Config.build(tomllib.loads(text), path.absolute().parent)
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{path} is not valid TOML: {error}{_hint(text, str(error))}") from None
    except RecursionError:
        raise SettingsError(f"{path} is not valid TOML: it is nested too deeply") from None
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None


def _hint(text: str, message: str) -> str:
    found = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    if re.search("[“”„‘’]", line):
        return '; that line has curly quotes: use straight ones (")'
    if "\\" in line:
        return "; put a path with backslashes in single quotes"
    if re.search(r"=\s*\d+,\d", line):
        return "; write decimals with a point"
    if odd := re.search(r"[^\t -~]", line.partition("#")[0]):
        return f"; that line holds the character U+{ord(odd[0]):04X}"
    return ""
