"""Shot records: SEG-Y and SU through segyio, and SEG-2 through ObsPy."""
