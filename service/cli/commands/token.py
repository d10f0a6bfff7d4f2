"""`spanlife token`: create, list and revoke access tokens."""

import json
import sys
from typing import Annotated

import typer

from spanlife.core.times import DAY_NS, parse_time, rfc3339
from spanlife.service.cli.jobs import command_group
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
    group = command_group("Say who may use the dashboard and the API.")
    group.command()(create)
    group.command("list")(show)
    group.command()(revoke)
    app.add_typer(group, name="token")


def create(
    site: SiteArgument,
    data: DataOption,
    name: Name,
    role: Annotated[Role, typer.Option(help="What its holder may do.")] = Role.VIEWER,
    bridge: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="It works for this bridge only. Default: all."),
    ] = None,
    expires: Annotated[
        str | None, typer.Option(metavar="TIME", help="When it stops working. Default: never.")
    ] = None,
    days: Annotated[
        float | None,
        typer.Option(min=0, max=36_500, help="In place of --expires: for how many days it works."),
    ] = None,
    who: WhoOption = None,
) -> None:
    """Print a new token. From the first one on, every request needs a token."""
    if expires is not None and days is not None:
        raise ValueError("give --expires or --days, not both")
    with open_ledger(site, data, create=True) as ledger, ledger.writing() as transaction:
        for one in bridge or ():
            ledger.site.bridge(one)
        now_ns, tokens = transaction.now_ns, transaction.store.tokens
        expires_ns = None if days is None else now_ns + round(days * DAY_NS)
        expires_ns = expires_ns if expires is None else parse_time(expires)
        secret = tokens.create(now_ns, name, role, bridge or None, expires_ns)
        facts: dict[str, object] = {"name": name, "role": role.value, "bridges": bridge or None}
        facts |= {"expires_ns": expires_ns} if expires_ns else {}
        transaction.store.audit.add(transaction.now_ns, actor(who), "create-token", facts=facts)
    print(secret)
    print("Keep this token: it is not stored, and cannot be shown again.", file=sys.stderr)


def show(site: SiteArgument, data: DataOption, as_json: JsonOption = False) -> None:
    """List the tokens, without their secrets."""
    with open_ledger(site, data) as ledger, ledger.reading() as store:
        found, now_ns = store.tokens.listing(), ledger.clock()
    if as_json:
        rows = [
            {"name": token.name, "role": token.role, "bridges": token.bridges}
            | {"created_at": rfc3339(token.created_ns), "revoked_at": rfc3339(token.revoked_ns)}
            | {"expires_at": rfc3339(token.expires_ns)}
            for token in found
        ]
        print(json.dumps({"tokens": rows}))
        return
    if not found:
        print("No tokens: the service answers on loopback only, and asks for none.")
    for token in found:
        state = "in force" + f" until {rfc3339(token.expires_ns)}" * bool(token.expires_ns)
        state = f"expired {rfc3339(token.expires_ns)}" if token.has_expired(now_ns) else state
        state = f"revoked {rfc3339(token.revoked_ns)}" if token.revoked_ns else state
        print(f"{token.name}: {token.role}, {', '.join(token.bridges or ['all bridges'])}, {state}")


def revoke(site: SiteArgument, data: DataOption, name: Name, who: WhoOption = None) -> None:
    """End a token at once, and sign out the browsers that used it."""
    with open_ledger(site, data) as ledger, ledger.writing() as transaction:
        transaction.store.tokens.revoke(transaction.now_ns, name)
        transaction.store.audit.add(
            transaction.now_ns, actor(who), "revoke-token", facts={"name": name}
        )
    print(f"Revoked the token {name!r}.")
