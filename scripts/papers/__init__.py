"""A module for each paper. Its `reproduce(folder)` draws the figures there, and yields the claims."""
