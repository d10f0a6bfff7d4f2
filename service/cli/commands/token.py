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
    open_ledger,
)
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
    with open_ledger(site, data, create=True) as ledger, ledger.writing() as transaction:
        for one in bridge or ():
            ledger.site.bridge(one)
        secret = transaction.store.tokens.create(transaction.now_ns, name, role, bridge or None)
        facts = {"name": name, "role": role.value, "bridges": bridge or None}
        transaction.store.audit.add(transaction.now_ns, actor(who), "create-token", facts=facts)
    print(secret)
    print("Keep this token: it is not stored, and cannot be shown again.", file=sys.stderr)


def show(site: SiteArgument, data: DataOption, as_json: JsonOption = False) -> None:
    """List the tokens, without their secrets."""
    from spanlife.core.times import rfc3339

    with open_ledger(site, data) as ledger, ledger.reading() as store:
        found = store.tokens.listing()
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
    with open_ledger(site, data) as ledger, ledger.writing() as transaction:
        transaction.store.tokens.revoke(transaction.now_ns, name)
        transaction.store.audit.add(
            transaction.now_ns, actor(who), "revoke-token", facts={"name": name}
        )
    print(f"Revoked the token {name!r}.")
