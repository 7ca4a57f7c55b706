"""The failures that a user can cure. The message names the cause and the cure."""


class RangeslotError(Exception):
    """Root of every expected failure."""

    exit_code = 1


class InputError(RangeslotError, ValueError):
    """A file, flag or argument is wrong."""

    exit_code = 2


class BoardError(RangeslotError):
    """A board or its port failed."""

    exit_code = 3
