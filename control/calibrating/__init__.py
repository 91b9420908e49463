"""The terminal side of `esfera calibrate`."""
