"""Logging to stderr, as text for people or as one JSON object a line for collectors."""

import json
import logging
import sys

from gateway.files.output import printable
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


def configure(style: str = "plain", level: str = "info") -> None:
    """`plain` suits a command that ends by itself; `text` and `json` carry the time."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter({"plain": _Plain, "text": _Text, "json": _Json}[style]())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
