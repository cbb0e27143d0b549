"""Compiled numerics behind dengue-fast: plain arrays in and out. Nothing here is a public interface."""
