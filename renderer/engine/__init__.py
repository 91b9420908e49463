"""The compiled engine, and the ways in which other threads talk to it."""
