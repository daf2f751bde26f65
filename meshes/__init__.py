"""Gmsh geometry. The meshes themselves are generated into a cache."""
