"""Compiled programs, kept in memory and on disk, so that a later run neither traces nor compiles."""
