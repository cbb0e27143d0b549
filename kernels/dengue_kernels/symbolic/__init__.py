"""Expression graphs, and what follows from them exactly."""
