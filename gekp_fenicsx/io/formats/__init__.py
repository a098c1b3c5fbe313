"""One reader for each mesh format. Each runs on one rank and returns a ``RawMesh``."""
