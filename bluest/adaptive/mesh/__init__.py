"""The finest mesh's error, from its differences to the coarser meshes."""
