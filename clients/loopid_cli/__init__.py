"""The `loopid` command."""

from loopid_cli.app import main

__all__ = ["main"]
