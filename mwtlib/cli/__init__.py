"""The `mwtlib` command."""

from mwtlib.cli.commands import main

__all__ = ["main"]
