"""What a pause raises in a workflow function."""


class Cancelled(BaseException):
    """The run was cancelled, timed out or was withdrawn."""


class Rejected(Exception):
    """An approval was rejected."""


class TimedOut(Exception):
    """A wait reached its deadline."""
