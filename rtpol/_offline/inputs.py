"""What a file command is asked to read."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from rtpol._config.load import Config, load_config
from rtpol._core.errors import SettingsError
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._core.sensors.record import SensorId
from rtpol._formats.inventories.reading import inventory_epochs, inventory_files
from rtpol._formats.paths import check_output, find_files
from rtpol._formats.waveforms.reading import read_files
from rtpol._formats.waveforms.recordings import Recordings
from rtpol._formats.waveforms.renames import Renames


@dataclass(frozen=True)
class Inputs:
    files: list[Path]
    inventories: list[str]
    renames: Renames
    config: Config | None
    outputs: list[Path]

    @classmethod
    def checked(
        cls,
        files: list[str] | None,
        inventory: list[str] | None = None,
        rename: list[str] | None = None,
        config_path: Path | None = None,
        outputs: Iterable[Path | None] = (),
        others: Iterable[Path | None] = (),
    ) -> Self:
        """Raise SettingsError for a missing input, or for an output that would overwrite one.

        An inventory that is given takes the place of the configuration's. `others` are further inputs to keep safe.
        """
        paths, written = find_files(files or ()), list(filter(None, outputs))
        config = load_config(config_path) if config_path else None
        inventories = inventory or (config.inventory_names() if config else [])
        in_use = [*paths, *inventory_files(inventories), *filter(None, [config_path, *others])]
        for number, output in enumerate(written):
            check_output(output, in_use + written[:number])
        return cls(paths, inventories, Renames(rename), config, written)

    def recordings(self, track: Callable[[list[Path]], Iterable[Path]] = iter) -> Recordings:
        """Index the files. `track` may show the progress."""
        recordings = read_files(track(self.files), self.renames)
        for output in self.outputs:
            check_output(output, recordings.sample_files)
        return recordings

    def epochs(self, sensors: Iterable[SensorId]) -> list[ChannelEpoch]:
        """Read the inventories. A station service is asked for `sensors` only."""
        return inventory_epochs(self.inventories, sensors)

    def check_choice(self, name: str | None, flag: str, value: str | None) -> None:
        """`flag` chooses what to run where there is no configuration, as --name does where there is."""
        if self.config and value:
            raise SettingsError(f"give either {flag} or -c with --name, not both")
        if name and not self.config:
            raise SettingsError("--name needs -c with the configuration file")
