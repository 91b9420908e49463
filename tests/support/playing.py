"""Waiting by a server's own clock."""

from .server import eventually


def played(osc, seconds):
    start = osc.get("/status/position")
    eventually(lambda: osc.get("/status/position") > start + seconds)
