"""What stands and moves in a geometry: walls, the sites' places and paths, and what they cost."""
