from playwright.sync_api import expect

from spanlife.core.status import PartitionState, Status
from support.dashboard import MARKUP, serving, two_bridges, visiting

PARTITIONS = [
    PartitionState("0", 1, MARKUP, 0.4, 1.25, 0, False, [], []),
    PartitionState("1", 1, "worker-2", 95.0, 1.5, 3700, True, [], []),
    PartitionState("site", 0, None, None, None, None, True, [], []),
]


def test_the_service_page_puts_stalled_partitions_first_and_every_page_warns(tmp_path, browser):
    stoppage = "no worker is counting partition 1, so the figures of 1 bridge may be too low"
    status = Status(stoppages=lambda: [stoppage], partitions=lambda: PARTITIONS)
    with (
        serving(two_bridges(), tmp_path, status=status) as served,
        visiting(browser, served.url, "/#/service") as page,
    ):
        rows = page.locator("tr[data-key]")
        expect(rows).to_contain_text(["3,700", "Not counted", MARKUP])
        page.goto(f"{served.url}/#/")
        expect(page.get_by_text("the figures of 1 bridge may be too low")).to_be_visible()
