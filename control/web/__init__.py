"""Pages served to a browser."""
