"""Stereotomography: velocity from the times and slopes of locally coherent reflections."""
