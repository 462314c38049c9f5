import pytest

from vareq.orbit import Sky, read_gravity


@pytest.fixture(scope="session")
def field():
    return read_gravity()


@pytest.fixture(scope="session")
def sky():
    """The day of an equinox, when an orbit near the equator passes through the shadow."""
    return Sky("2016-03-20", days=1)
