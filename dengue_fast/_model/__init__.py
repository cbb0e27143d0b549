"""Model files, from text to expression graphs."""
