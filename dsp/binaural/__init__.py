"""Rendering to two ears through head-related impulse responses (HRIRs)."""
