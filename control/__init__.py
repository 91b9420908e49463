"""The command line, OSC and the web console. Its interfaces are those, not Python names."""

__all__: list[str] = []
