import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real public files."""
    folder = os.environ.get("PYCBC_CHI2ACC_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real data: set PYCBC_CHI2ACC_DATA to the folder that holds it")
    return Path(folder).resolve()
