"""Small linear systems and eigenvalues, many at once."""
