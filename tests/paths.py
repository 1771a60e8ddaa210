"""Where the tests find the project, its stored samples, and the shared data."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
STORED = ROOT / "tests" / "stored"
SHARED = ROOT.parent / "shared"
