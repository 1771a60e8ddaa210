"""The results of the jobs, their warnings, and the files that they are written to."""
