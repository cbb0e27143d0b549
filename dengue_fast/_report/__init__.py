"""The function `analyze`, which reports on a model at one parameter point, and the text of its report."""
