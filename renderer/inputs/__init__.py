"""From a file, a device input or a test signal to the objects and fields of the engine."""
