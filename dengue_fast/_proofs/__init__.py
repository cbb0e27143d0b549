"""Proofs of global stability. `search` proposes certificates in floating point, and `checker` alone decides."""
