"""The result of a patch or a rewind."""

from collections.abc import Mapping
from typing import NamedTuple

from loopid.arrays import Struct
from loopid.engine.codec import FINDINGS, page_name
from loopid.reports.process import Findings
from loopid.specs.loop import LoopSpec


class Correction(NamedTuple):
    """A loop as it is to be. `pages` are those that change, by page slot."""

    spec: LoopSpec
    row: Struct
    pages: Mapping[int, bytes]
    findings: Findings
    archive: tuple[bytes, ...]

    def attachments(self) -> dict[str, bytes]:
        pages = {page_name(page_slot): page for page_slot, page in self.pages.items()}
        return pages | {FINDINGS: self.findings.model_dump_json().encode()}
