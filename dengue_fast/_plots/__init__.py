"""The figures. `view` narrows a result, `members` reads it in pieces, and each other module draws."""
