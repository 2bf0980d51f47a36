"""What stands and moves in a geometry: walls, the sites' paths, and what a ray meets."""
