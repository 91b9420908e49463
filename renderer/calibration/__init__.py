"""Measuring loudspeakers at the listening position, and applying what was found."""
