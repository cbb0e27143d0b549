"""R0 in closed form, and the check of a formula from elsewhere."""
