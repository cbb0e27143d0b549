"""`prove` and the check of a proof file, as users meet them. The mathematics is in `_proofs`."""
