"""Methods other than the main inversion, each with its own result files and HTML page."""
