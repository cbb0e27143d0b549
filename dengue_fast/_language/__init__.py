"""The expression language: from text to graphs, and back."""
