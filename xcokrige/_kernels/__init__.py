"""Compiled loops on bare arrays. Nothing here checks its arguments."""
