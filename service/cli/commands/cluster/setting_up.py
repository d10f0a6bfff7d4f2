"""`spanlife cluster init`, `logins` and `migrate`."""

from pathlib import Path
from typing import Annotated

import typer

from spanlife.service.cli import output
from spanlife.service.cli.options import (
    FolderOption,
    JsonOption,
    SiteArgument,
    WhoOption,
    actor,
)
from spanlife.service.opening import require_cluster_extra

_MOST_NAMED = 20


def init(site: SiteArgument, who: WhoOption = None) -> None:
    """Make or update the tables, queues and bindings, and apply the site file. Repeat at will."""
    require_cluster_extra()
    from spanlife.service.cluster.cluster import Cluster, settings_of
    from spanlife.service.site_file import load_site

    with Cluster(file := load_site(site), create=True) as cluster:
        changes = cluster.apply(file, actor(who))
    print(
        f"The cluster is ready. Partitions: {settings_of(file).partitions}, "
        f"bridges: {len(file.bridges):,}, details: {file.detail_count():,}."
    )
    if 0 < len(changes.added) + len(changes.changed) + len(changes.removed) <= _MOST_NAMED:
        print(changes)
    if any(table.startswith("bridges.") for table in (*changes.added, *changes.changed)):
        print("A new bridge or topic needs its login: see `spanlife cluster logins`.")
    print(f"`spanlife doctor {site}` checks the broker's policy, and the rest.")


def logins(
    site: SiteArgument,
    out: Annotated[
        Path,
        typer.Option(
            metavar="DIR", help="The folder to write to. Passwords already there are kept."
        ),
    ],
) -> None:
    """Write a login for each bridge, and the broker's policy, for RabbitMQ to import."""
    require_cluster_extra()
    from spanlife.service.cluster import logins as made
    from spanlife.service.cluster.cluster import nodes_of, settings_of
    from spanlife.service.site_file import load_site

    file = load_site(site)
    made.write_logins(file, nodes_of(settings_of(file)).addresses()[0].virtual_host, out)
    print(f"Wrote each bridge's user and password to {out / made.PASSWORDS}. Keep it secret.")
    print(f"Now run: rabbitmqctl import_definitions {(out / made.DEFINITIONS).resolve()}")


def migrate(site: SiteArgument, data: FolderOption, as_json: JsonOption = False) -> None:
    """Copy a one-machine ledger and its archive into the cluster. Its folder is only read."""
    require_cluster_extra()
    from spanlife.service.cluster.cluster import Cluster
    from spanlife.service.cluster.moving_in import move_in
    from spanlife.service.site_file import load_site

    with Cluster(file := load_site(site)) as cluster:
        moved = move_in(cluster, file, data)
    output.warn(moved.warnings)
    if as_json:
        return output.print_json(moved._asdict())
    print(
        f"Moved in. Bridges: {len(moved.bridges):,}, details: {moved.details:,}, samples: "
        f"{moved.samples:,}, files of the archive: {moved.archive_files:,}."
    )
    print(f"Every detail's measured figures equal those in {data}.")
    if moved.audit_offset:
        print(
            f"Its audit entries, corrections and inspections have ids {moved.audit_offset} higher."
        )
    return None
