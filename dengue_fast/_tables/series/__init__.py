"""The one path from any source to the times and values of a series.

A file or a pandas object becomes a table of columns, and so do the coordinates of an array. `times` finds and reads the
times in such a table, and `layouts` the values. The `Readings` that result are then cleaned in one way: see `reading`.
"""
