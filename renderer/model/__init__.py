"""The declarative model of a scene, from which files, keys, OSC and the manual follow."""
