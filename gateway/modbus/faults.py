"""What a device can do instead of answering. None of these is a fault of the map or the gateway."""

_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    5: "accepted, still working",
    6: "busy",
    8: "memory parity error",
    10: "the converter has no path to the unit",
    11: "the unit does not answer the converter",
}


def describe_exception(code: int) -> str:
    return f"exception {code} ({_EXCEPTIONS.get(code, 'not a standard one')})"


class DeviceError(Exception):
    """`kind` names it in the metrics, and the message says what happened."""

    kind: str


class NoAnswerError(DeviceError):
    """The request may or may not have reached the device."""

    kind = "no_answer"


class ClosedError(NoAnswerError):
    kind = "closed"


class NoConnectionError(NoAnswerError):
    """The request was not sent."""

    kind = "no_connection"


class BadReplyError(DeviceError):
    kind = "bad_reply"


class FramingError(BadReplyError):
    """The bytes are no frame for this request, so the next ones are not likely to be either."""


class EchoError(FramingError):
    """A converter has returned the request."""


class WithheldError(Exception):
    """The gateway itself held a request back, at the last moment."""


class RefusedError(DeviceError):
    kind = "exception"

    def __init__(self, code: int) -> None:
        super().__init__(describe_exception(code))
        self.code = code

    @property
    def is_accepted(self) -> bool:
        """The device has taken the request, and is still working on it."""
        return self.code == 5

    def is_busy(self, to_a_read: bool) -> bool:
        """Whether asking again may help. A write that was accepted must not be repeated."""
        return self.code == 6 or (self.is_accepted and to_a_read)

    @property
    def may_be_one_register(self) -> bool:
        """Devices refuse a missing register, or too long a read, with any of these."""
        return self.code in (2, 3, 4)
