"""From the answers of a listening test to its statistics and its report."""

__all__: list[str] = []
