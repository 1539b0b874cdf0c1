"""The error that reports a user's mistake, and the channel for inputs that are skipped."""

from collections.abc import Callable


class InputError(Exception):
    """A file, array or setting cannot be used. The message names it and gives the cause."""


OnError = Callable[[InputError], None]
"""Told of each input that fails. If it returns, the rest of the work goes on."""


def stop(error: InputError) -> None:
    """The strict `OnError`: the first bad input ends the job."""
    raise error
