"""Models with indices or functions of their own, which are written out as ordinary models."""
