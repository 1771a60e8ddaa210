"""HTML pages, each in one file that opens offline."""
