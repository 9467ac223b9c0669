"""Where the inventory readers were."""

from rtpol._formats.inventories.reading import inventory_epochs

read_inventory = inventory_epochs

__all__ = ["inventory_epochs", "read_inventory"]
