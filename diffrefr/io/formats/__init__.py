"""One module for each format of picks. Each turns text into rows, and checks no physics."""
