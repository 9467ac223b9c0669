"""Where `Inputs` was."""

from rtpol._config.load import Config


def inventory_paths(given: list[str] | None, config: Config | None) -> list[str]:
    return given or (config.inventory_names() if config else [])
