"""What follows from the form of a model's equations: flows, conserved totals, and groups that can vanish."""
