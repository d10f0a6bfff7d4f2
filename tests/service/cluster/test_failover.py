import pytest

from support.chaos_cluster import Chaos
from support.cluster import Rig, bridge_text


@pytest.mark.timeout(400)
def test_a_kill_a_freeze_and_a_new_worker_lose_and_double_nothing(tmp_path, rabbitmq, postgres):
    with Rig(tmp_path, rabbitmq, postgres, bridge_text("b0"), partitions=4) as rig:
        chaos = Chaos(rig, seed=1)
        for fault in ("correct", "kill_worker", "freeze_in_transaction", "new_worker"):
            chaos.run(fault)
        chaos.check_at_the_end()
