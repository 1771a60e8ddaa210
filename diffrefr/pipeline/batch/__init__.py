"""Many inversions at once, with checkpoints from which a stopped batch resumes."""
