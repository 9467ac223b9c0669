"""The errors whose message is meant for the user."""


class RtpolError(Exception):
    """A failure that the message explains. Commands print it and exit with status 1."""


class SettingsError(RtpolError, ValueError):
    """A wrong setting, argument or path. Commands print it and exit with status 2."""


class DataError(RtpolError, ValueError):
    """Data that cannot be used."""
