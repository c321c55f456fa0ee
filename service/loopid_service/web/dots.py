"""A way to write the names `.` and `..` in a path, from which a browser would strip them.

It does that even to `%2E`. So a zero-width space may stand before them, which no name can hold.
"""

import re

from starlette.types import Scope

ESCAPE = "\u200b"
_ESCAPED = re.compile(rf"(?<=/){ESCAPE}(?=\.\.?(/|$))")


def unescape_dots(scope: Scope) -> None:
    if ESCAPE in scope["path"] and scope["path"].startswith("/v1/loops/"):
        scope["path"] = _ESCAPED.sub("", scope["path"])
