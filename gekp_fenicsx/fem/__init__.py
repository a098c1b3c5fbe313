"""Spaces, forms, functions, interpolation and constraints for derivative DOFs."""
