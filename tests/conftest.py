import pytest
from hypothesis import HealthCheck, settings

from omegafarm.farm import running
from omegafarm.farm.actors.local_ray import local_ray
from omegafarm.farm.actors.pool import Pool

UNTIMED = {"deadline": None, "suppress_health_check": [HealthCheck.too_slow]}
settings.register_profile("seeded", derandomize=True, database=None, max_examples=40, **UNTIMED)
settings.load_profile("seeded")


class ParkingPool(Pool):
    """It leaves its actors to the next run, since starting one takes longer than most tests' physics."""

    parked = []  # noqa: RUF012

    def _hire(self):
        return self.parked.pop() if self.parked else super()._hire()

    def close(self):
        self.parked += [actor.handle for actor in (*self._idle, *self._asked.values())]


@pytest.fixture(scope="session")
def ray():
    """One for all tests, started as the product starts it.

    From then on every run joins it, whether its test asks or not, and would find no CPU without the parked actors.
    """
    with local_ray(2, 2**28) as started, pytest.MonkeyPatch.context() as patch:
        patch.setattr(running, "Pool", ParkingPool)
        yield started


@pytest.fixture(scope="module")
def empty_ray(ray):
    """With all its CPUs free, for tests of the actors themselves."""
    while ParkingPool.parked:
        ray.kill(ParkingPool.parked.pop())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(running, "Pool", Pool)
        yield ray
