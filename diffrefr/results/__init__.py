"""What a job found, and the files that it is written to."""
