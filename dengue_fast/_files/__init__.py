"""Read text, TOML and tables in the forms in which people save them."""
