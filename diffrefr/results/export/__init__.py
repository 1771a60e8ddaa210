"""A result's velocities for other programs. Each format has a module."""
