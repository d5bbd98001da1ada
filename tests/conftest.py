import importlib
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # As the commands do, before NumPy loads.

import hypothesis
import numpy as np
import pytest

from cpmrx import kernels, load_link

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def reference():
    return load_link("reference")


@pytest.fixture(scope="session")
def air():
    return load_link("air")


@pytest.fixture(scope="session")
def outside_data():
    folder = os.environ.get("CPMRX_TEST_DATA")
    if not folder:
        pytest.skip("CPMRX_TEST_DATA is unset: it names the folder of other programs' files")
    return Path(folder)


@pytest.fixture(params=kernels.variants())
def variant(request, monkeypatch):
    """Runs a test on each kernel variant that this processor has."""
    monkeypatch.setattr(kernels, "simd", importlib.import_module(f"cpmrx.kernels._{request.param}"))


@pytest.fixture
def shell(tmp_path, monkeypatch, capsys):
    from tests.commands import Shell

    monkeypatch.chdir(tmp_path)
    return Shell(capsys)
