from contextlib import ExitStack

import pytest

from tests.field_faults.site import Site


@pytest.fixture
def install(tmp_path):
    with ExitStack() as stack:
        yield lambda profile, **changes: Site(stack, tmp_path, profile, **changes)
