"""What every time-frequency method shares: the transform, bands, targets and decorrelation.

A spectrum is an array (2, bins) of real and imaginary parts, and spectra are (channels, 2, bins).
The bins are padded with zeros to whole vectors.
"""
