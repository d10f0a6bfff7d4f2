import pytest

from spanlife.core.units import MPA_PER, canonical_unit
from support.numbers import about


@pytest.mark.parametrize(
    "text", ["um/m", "um\\m", "µm/m", "μm/m", "µε", "UE", "[Microstrain]", "(µm/m)", "Âµm/m"]
)
def test_spellings_of_microstrain(text):
    assert canonical_unit(text) == "microstrain"


def test_other_units():
    spelt = ["m/m", "mm/m", "N/mm²", "KSI", "mv/v", "Deg C", "°C"]
    named = ["strain", "millistrain", "MPa", "ksi", "mV/V", "degC", "degC"]
    assert [canonical_unit(text) for text in spelt] == named
    assert MPA_PER["ksi"] == about(6.894757)


def test_an_unknown_unit_gets_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean 'microstrain'"):
        canonical_unit("mircostrain")
