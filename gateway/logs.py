"""Logging to stderr, as text for people or as one JSON object a line for collectors."""

import json
import logging
import sys

from gateway.files.output import printable
from gateway.outlet import Outlet
from gateway.times import iso


class _Plain(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        # Messages quote users' names and devices' words, and none of them may forge a line.
        text = f"{record.levelname.lower()}: {printable(record.getMessage())}"
        return f"{text}\n{self.formatException(record.exc_info)}" if record.exc_info else text


class _Text(_Plain):
    def format(self, record: logging.LogRecord) -> str:
        return f"{iso(int(record.created * 1000))} {super().format(record)}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": iso(int(record.created * 1000)),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **getattr(record, "event", {}),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


class _NeverWaiting(logging.Handler):
    """For a command with an event loop: a pipe that nobody reads must not stop the limits."""

    def __init__(self) -> None:
        super().__init__()
        self.outlet = Outlet(sys.stderr)

    def emit(self, record: logging.LogRecord) -> None:
        self.outlet.write(f"{self.format(record)}\n")

    def close(self) -> None:
        self.outlet.close()
        super().close()


def configure(style: str = "plain", level: str = "info") -> None:
    """`plain` suits a command that ends by itself. `text` and `json` suit one that runs on."""
    handler = logging.StreamHandler(sys.stderr) if style == "plain" else _NeverWaiting()
    handler.setFormatter({"plain": _Plain, "text": _Text, "json": _Json}[style]())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(style != "plain")


def dropped_lines() -> int:
    return sum(h.outlet.dropped for h in logging.root.handlers if isinstance(h, _NeverWaiting))
