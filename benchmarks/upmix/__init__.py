"""Scores upmixers against a known truth on the JAULAB sphere: the work behind `esfera bench`."""
