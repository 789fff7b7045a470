"""The errors that this package raises for a person to read."""


class CaptureError(Exception):
    """A file or a bus cannot be used. The message says which, why, and what to do."""

    exit_status = 1


class SettingError(CaptureError):
    """What the user typed is wrong, whatever the state of the machine."""

    exit_status = 2
