"""The command line."""

from xcokrige._cli.program import main
