"""The one way in which tests compare numbers."""

import pytest

#: The relative tolerance of a comparison that states none, as in pytest
DEFAULT_RELATIVE = 1e-6


def approx(expected, rel=None, abs=None, **options):
    """As ``pytest.approx``, with no absolute tolerance unless one is asked for.

    Pytest's own takes any two numbers within 1e-12 for equal. In SI units that holds for most
    masses, forces and energies of a device, so such a test could not fail.
    """
    if rel is None:
        rel = DEFAULT_RELATIVE if abs is None else 0
    return pytest.approx(expected, rel=rel, abs=abs or 0, **options)  # noqa: TID251
