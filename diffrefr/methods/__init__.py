"""Methods beside the main job, each with its own files and page."""
