"""Signal processing. It knows no files, devices or scenes, and nothing here is public."""

__all__: list[str] = []
