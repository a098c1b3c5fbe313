"""Triangle meshes with named groups: shapes, curves, point location and refinement."""
