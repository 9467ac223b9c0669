"""What `rtpol filter` and `rtpol detect` are asked to read."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from rtpol._config.load import Config, load_config
from rtpol._core.errors import SettingsError
from rtpol._core.inventory import ChannelEpoch
from rtpol._formats.paths import check_output, find_files
from rtpol._formats.stationxml import read_inventory


@dataclass(frozen=True)
class Request:
    files: list[Path]
    config: Config | None
    epochs: list[ChannelEpoch]

    @classmethod
    def checked(
        cls, files: list[str], inventory: Path | None, config_path: Path | None, outputs: Iterable[Path | None]
    ) -> Self:
        """Raise SettingsError for a missing input, or for an output that would overwrite one."""
        paths = find_files(files)
        config = load_config(config_path) if config_path else None
        inventories = inventory_paths(inventory, config)
        in_use = [*paths, *inventories, *filter(None, [config_path])]
        for output in filter(None, outputs):
            check_output(output, in_use)
            in_use.append(output)
        return cls(paths, config, [epoch for path in inventories for epoch in read_inventory(path)])

    def check_choice(self, name: str | None, flag: str, value: str | None) -> None:
        """`flag` chooses what to run where there is no configuration, as --name does where there is."""
        if self.config and value:
            raise SettingsError(f"give either {flag} or -c with --name, not both")
        if name and not self.config:
            raise SettingsError("--name needs -c with the configuration file")


def inventory_paths(given: Path | None, config: Config | None) -> list[Path]:
    """One that is given takes the place of the configuration's."""
    return [given] if given else config.inventory_paths() if config else []
