"""Runs the command as `python -m flowconf`."""

from flowconf.cli import main

main()
