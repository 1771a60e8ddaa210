"""Records of shots that overlap in time (Law, 2021, chapter 5)."""
