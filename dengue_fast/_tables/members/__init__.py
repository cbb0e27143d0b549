"""Tables that give each member of a sweep its values."""
