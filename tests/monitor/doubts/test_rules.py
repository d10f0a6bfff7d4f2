from spanlife.monitor.doubts.doubt import Acceptance, Doubt, DoubtKind, Episode
from spanlife.monitor.doubts.rules import to_show

KIND = DoubtKind.POOR_INFERENCE


def shown(sizes, accepted_sizes):
    """The size of the doubt that is shown, and whether it is accepted."""
    found = [Doubt(KIND, "seen", "advice", Episode(0), size) for size in sizes]
    accepted = [Acceptance(1, KIND, "engineer", "why", 0, size, 1) for size in accepted_sizes]
    [doubt] = to_show(found, accepted)
    return doubt.size, doubt.accepted is not None


def test_an_accepted_doubt_hides_no_clearly_worse_one_of_its_kind():
    assert shown([1.0, 3.0], []) == (1.0, False)
    assert shown([1.0, 1.2], [1.0]) == (1.0, True)
    assert shown([1.0, 3.0], [1.0]) == (3.0, False)
    assert shown([1.0, 3.0], [3.0, 1.0]) == (1.0, True)
