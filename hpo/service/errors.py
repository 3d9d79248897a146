"""Refusals other than bad input, which is an `InputError`."""


class NotFound(Exception):
    """No run, search or file has this name."""


class Conflict(Exception):
    """The request does not fit the state that the run is in."""
