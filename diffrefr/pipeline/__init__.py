"""The main job as a list of steps, and the jobs that repeat or extend it."""
