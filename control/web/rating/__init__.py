"""The page on which listeners rate."""
