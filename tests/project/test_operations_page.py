import re

from loopid_service import Settings
from tests.support.data import ROOT


def test_the_page_lists_every_setting():
    page = (ROOT / "docs/operations.md").read_text()
    listed = re.findall(r"^\| `--([a-z-]+)` \|", page, re.MULTILINE)
    assert sorted(listed) == sorted(name.replace("_", "-") for name in Settings.model_fields)
