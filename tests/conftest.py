from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    """Find a third-party data file, or skip the test when it is absent."""

    def find(name):
        if not (DATA / name).exists():
            pytest.skip(f"needs the third-party file ../shared/data/{name}")
        return DATA / name

    return find
