import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="module")
def ray():
    """One Ray for a module's runs, started as the product starts it: each run would spend seconds on its own."""
    from omegafarm.farm.actors.local_ray import local_ray

    with local_ray(2, 2**28) as started:
        yield started
