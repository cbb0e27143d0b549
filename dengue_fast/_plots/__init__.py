"""The figures of results.

A figure is made in three steps. `view` narrows a result to the part that is shown, with the help of `indices` and
`expressions`. `picking` and `groups` choose the members to draw, and read them in pieces. Then a module for each kind
of figure draws them on a `canvas`, with text from `labels` and colours from `palette`. `figure` chooses the kind that
suits a result, and `page` writes it to a file.
"""
