"""However a sound record is spoilt, its life grows by at most a fifth or it carries a doubt."""

import pytest

from support.spoiling import WAYS, is_safe, sound_and_spoilt


@pytest.mark.parametrize("way", WAYS, ids=lambda way: way.__name__)
@pytest.mark.parametrize(("seed", "beside"), [(0, False), (0, True), (1, True)])
def test_a_spoilt_record_does_not_flatter_in_silence(tmp_path, way, seed, beside):
    sound, spoilt = sound_and_spoilt(tmp_path, way, seed, beside)
    assert sound.doubts == ()
    assert is_safe(sound, spoilt)
