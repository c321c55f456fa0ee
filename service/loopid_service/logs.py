"""Log records as lines of text or of JSON. Pass further fields as `extra={"fields": {…}}`."""

import json
import logging
import textwrap
from datetime import UTC, datetime

from loopid_service.settings import Settings


class TextFormatter(logging.Formatter):
    """Only a record starts at the margin, so that nobody's text can pass for one."""

    def format(self, record: logging.LogRecord) -> str:
        fields = [f"{k}={json.dumps(v, default=str)}" for k, v in _fields(record).items()]
        lines = [" ".join([_time(record), record.levelname, record.getMessage(), *fields])]
        if record.exc_info:
            lines += textwrap.indent(self.formatException(record.exc_info), "    ").split("\n")
        return "\n".join(map(_printable, lines))


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {"time": _time(record), "level": record.levelname.lower(), "logger": record.name}
        line["message"] = record.getMessage()
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line | _fields(record), default=str)


def configure(settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter() if settings.log_format == "json" else TextFormatter())
    # Libraries stay at warnings: the debug output of websockets shows headers, and so tokens.
    level = logging.getLevelNamesMapping()[settings.log_level.upper()]
    logging.basicConfig(level=max(level, logging.WARNING), handlers=[handler])
    logging.getLogger("loopid").setLevel(level)
    logging.captureWarnings(True)


def _time(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")


def _fields(record: logging.LogRecord) -> dict[str, object]:
    return getattr(record, "fields", {})


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
