"""From the ends of many starts to shares and verdicts, and the searches that `stability` adds to them."""
