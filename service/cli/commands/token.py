"""`spanlife token`: create, list and revoke access tokens."""

import json
import sys
from typing import Annotated

import typer

from spanlife.service.cli.options import (
    DataOption,
    JsonOption,
    SiteArgument,
    WhoOption,
    actor,
    open_engine,
)
from spanlife.store import audit, tokens
from spanlife.store.tokens import Role

Name = Annotated[str, typer.Option(help="The person or system, as the audit log will name them.")]


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Say who may use the dashboard and the API.", no_args_is_help=True)
    group.command()(create)
    group.command("list")(show)
    group.command()(revoke)
    app.add_typer(group, name="token")


def create(
    site: SiteArgument,
    data: DataOption,
    name: Name,
    role: Role = Role.VIEWER,
    bridge: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Only this bridge. May be repeated.")
    ] = None,
    who: WhoOption = None,
) -> None:
    """Print a new token. From the first one on, every request needs a token."""
    with open_engine(site, data, create=True) as engine, engine.writing() as work:
        for one in bridge or ():
            engine.site.bridge(one)
        secret = tokens.create(work.db, work.now_ns, name, role, bridge or None)
        facts = {"name": name, "role": role.value, "bridges": bridge or None}
        audit.record(work.db, work.now_ns, actor(who), "create-token", facts=facts)
    print(secret)
    print("Keep this token: it is not stored, and cannot be shown again.", file=sys.stderr)


def show(site: SiteArgument, data: DataOption, as_json: JsonOption = False) -> None:
    """List the tokens, without their secrets."""
    from spanlife.core.times import rfc3339

    with open_engine(site, data) as engine, engine.reading() as db:
        found = tokens.listing(db)
    if as_json:
        rows = [
            {"name": token.name, "role": token.role, "bridges": token.bridges}
            | {"created_at": rfc3339(token.created_ns), "revoked_at": rfc3339(token.revoked_ns)}
            for token in found
        ]
        print(json.dumps({"tokens": rows}))
        return
    if not found:
        print("No tokens: the service answers on loopback only, and asks for none.")
    for token in found:
        state = f"revoked {rfc3339(token.revoked_ns)}" if token.revoked_ns else "in force"
        print(f"{token.name}: {token.role}, {', '.join(token.bridges or ['all bridges'])}, {state}")


def revoke(site: SiteArgument, data: DataOption, name: Name, who: WhoOption = None) -> None:
    """End a token at once, and sign out the browsers that used it."""
    with open_engine(site, data) as engine, engine.writing() as work:
        tokens.revoke(work.db, work.now_ns, name)
        audit.record(work.db, work.now_ns, actor(who), "revoke-token", facts={"name": name})
    print(f"Revoked the token {name!r}.")
