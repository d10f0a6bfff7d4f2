import importlib

import pytest

from spanlife.core import frame, old_names


def test_an_old_name_warns_at_its_user_and_is_the_new_object():
    with pytest.warns(DeprecationWarning, match="moved to spanlife.core.frame") as caught:
        from spanlife.ingest.frame import Frame
    assert (Frame, caught[0].filename) == (frame.Frame, __file__)


@pytest.mark.parametrize("module", old_names.MOVED)
def test_a_name_that_never_was_is_still_missing(module):
    assert not hasattr(importlib.import_module(module), "never_was")
