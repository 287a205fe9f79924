"""Whose fault it is."""


class PeerError(Exception):
    """The peer broke the protocol or a limit, or fell silent. The association cannot go on."""


class RefusedError(Exception):
    """The peer declined one request. The association goes on."""


class UsageError(Exception):
    """The calling code asked for something that the protocol does not allow at this moment."""
