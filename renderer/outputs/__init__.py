"""From the objects and fields of the engine to its outputs."""
