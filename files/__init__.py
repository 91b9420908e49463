"""Reading and writing files as people really save them. Nothing here is public."""

__all__: list[str] = []
