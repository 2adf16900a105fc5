import gc
import os

import pytest

# The tests already run side by side, and idle BLAS threads spin. Servers and commands inherit this.
for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(name, "1")


def pytest_collection_finish():
    """Every search for garbage would otherwise go through all the libraries."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """Unless a test states its `jobs`. The workers already fill the cores. Servers and commands keep their threads."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("joblib.cpu_count", lambda: 1)
        yield


def pytest_collection_modifyitems(items):
    """The wheel's test is the longest. Left until last, it would run while the other workers stood idle."""
    items.sort(key=lambda item: item.path.name != "test_wheel.py")
