"""The window in which picks are edited by hand."""
