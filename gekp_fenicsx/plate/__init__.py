"""The gradient-elastic Kirchhoff plate: its data, analyses and results."""
