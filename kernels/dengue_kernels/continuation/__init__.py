"""The inner loops of numerical continuation: of equilibria, and of cycles by collocation."""
