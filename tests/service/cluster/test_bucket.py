"""The archive in S3, against SeaweedFS."""

import os

import pytest

from spanlife.ledger.archiving import Due
from spanlife.ledger.intake import import_frames
from spanlife.operations.readings import upkeep
from spanlife.store.errors import StoreUnavailable
from support.cluster import Rig, bridge_text
from support.commands import command, invoke
from support.failing import STRAIN
from support.ledger import MPA_PER_MICROSTRAIN, frame, one_pass
from support.numbers import about
from support.seaweed import Seaweed

TEXT = '[archive]\nfolder = "s3://bridges/raw"\n' + bridge_text("north")
SCALE = "--bridge north --gauge g1 --scale 2026-01-05T00:00Z 2026-01-06T00:00Z 2 --why wrong"


def test_readings_are_corrected_from_a_bucket_and_its_outage_is_no_loss(
    tmp_path, rabbitmq, postgres, monkeypatch
):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    with Seaweed(tmp_path, "bridges") as bucket, Rig(tmp_path, rabbitmq, postgres, TEXT) as rig:
        for name, value in bucket.environment.items():
            monkeypatch.setenv(name, value)
        rig.init()
        with rig.ledger() as ledger:
            import_frames(ledger, "north", [frame(STRAIN)])
            upkeep.archive(ledger, Due.ALL)
            assert rig.sql("SELECT state FROM archive_files") == [("kept",)]
            assert list(tmp_path.rglob("*.parquet")) == []
            command("correct", rig.site, *SCALE.split())
            doubled = one_pass(2 * STRAIN * MPA_PER_MICROSTRAIN)
            assert ledger.total("north", "weld").damage == about(doubled, rel=1e-6)
        assert invoke("verify", rig.site).exit_code == 0
        bucket.kill()
        with pytest.raises(StoreUnavailable, match="s3://bridges/raw"):
            invoke("verify", rig.site, "--mend")
        assert rig.sql("SELECT state FROM archive_files") == [("kept",)]
