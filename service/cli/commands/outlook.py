"""Commands on a monitored detail's future: `outlook`, `what-if` and `inspect`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from spanlife.core.times import parse_time
from spanlife.service.cli import file_options
from spanlife.service.cli import output as flags
from spanlife.service.cli.options import (
    BridgeOption,
    DataOption,
    DetailOption,
    JsonOption,
    SiteArgument,
    WhoOption,
    actor,
    open_engine,
)

if TYPE_CHECKING:
    from spanlife.ledger.ledger import Engine
    from spanlife.ledger.life.outlook import Headline


def register(app: typer.Typer) -> None:
    app.command("outlook")(show_outlook)
    app.command("what-if")(show_what_if)
    app.command("inspect")(inspect)


def show_outlook(
    site: SiteArgument,
    data: DataOption,
    bridge: Annotated[str | None, typer.Option(metavar="ID", help="Default: all.")] = None,
    detail: Annotated[str | None, typer.Option(metavar="ID", help="Show one in full.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Remaining life, reliability and the next inspection, most urgent first."""
    from spanlife.ledger.life.outlook import outlook

    with open_engine(site, data) as engine:
        bridges = [bridge] if bridge else list(engine.site.bridges)
        if detail is None:
            _print_ranking(_ranking(engine, bridges), as_json)
            return
        if len(bridges) > 1:
            raise ValueError("the site has several bridges: name one with --bridge")
        with engine.book(bridges[0], detail) as book:
            document = outlook(book, engine.site, engine.clock())
    if as_json:
        flags.print_json(document)
    else:
        _print_outlook(document)


def show_what_if(
    site: SiteArgument,
    data: DataOption,
    bridge: BridgeOption,
    detail: DetailOption,
    load_factor: Annotated[float, typer.Option(metavar="F", help="On every range.")] = 1.0,
    volume: Annotated[float, typer.Option(metavar="F", help="On the number of passages.")] = 1.0,
    growth: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Of traffic: 0.02 is 2 % a year.")
    ] = None,
    range_limit: Annotated[
        float | None, typer.Option(metavar="MPA", help="The range under the heaviest load allowed.")
    ] = None,
    weight_limit: Annotated[
        float | None, typer.Option(metavar="TONNES", help="Needs --mpa-per-tonne.")
    ] = None,
    mpa_per_tonne: Annotated[
        float | None, typer.Option(metavar="MPA", help="From a vehicle of known weight.")
    ] = None,
    curve: Annotated[str | None, typer.Option(metavar="NAME", help="A better detail.")] = None,
    settings: flags.Settings = None,
    renewed: Annotated[
        bool, typer.Option("--renewed", help="The repair removes all damage and any crack.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Try a weight limit, other traffic or a repair. Nothing is stored."""
    from dataclasses import asdict

    from spanlife.damage.whatif import Change
    from spanlife.ledger.life.outlook import what_if

    limit_mpa = _limit_mpa(range_limit, weight_limit, mpa_per_tonne)
    change = Change(load_factor, volume, limit_mpa, growth, renewed=renewed)
    keys = flags.detail_settings("", settings).model_dump(exclude_unset=True, exclude={"curve"})
    keys |= {} if curve is None else {"curve": curve}
    if change == Change() and not keys:
        raise ValueError("name a change, such as --volume 1.2, --range-limit 60 or --renewed")
    with open_engine(site, data) as engine, engine.book(bridge, detail) as book:
        today, changed, warnings = what_if(book, engine.site, engine.clock(), change, keys)
    if as_json:
        both = {"today": today.to_json(), "changed": changed.to_json()}
        flags.print_json(both | {"warnings": [asdict(warning) for warning in warnings]})
    else:
        _print_side_by_side({"As it is": today, "With the change": changed})
        _warn([warning.text for warning in warnings])


def inspect(
    site: SiteArgument,
    data: DataOption,
    bridge: BridgeOption,
    detail: DetailOption,
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="visual, eddy-current, magnetic-particle and others."),
    ] = None,
    nothing_found: Annotated[bool, typer.Option("--nothing-found")] = False,
    crack_depth: Annotated[
        float | None, typer.Option(metavar="MM", help="The depth of the crack that it found.")
    ] = None,
    date: Annotated[str | None, typer.Option(metavar="TIME", help="Default: now.")] = None,
    withdraw: Annotated[
        int | None, typer.Option(metavar="NUMBER", help="Undo one recorded by mistake.")
    ] = None,
    who: WhoOption = None,
    why: Annotated[str, typer.Option("--why", "--note", help="For the audit log.")] = "",
    as_json: JsonOption = False,
) -> None:
    """Record an inspection, and see how it moves the next one."""
    from spanlife.ledger.life.outlook import headline, outlook
    from spanlife.operations import inspections

    if [nothing_found, crack_depth is not None, withdraw is not None].count(True) != 1:
        raise ValueError("give exactly one of --nothing-found, --crack-depth and --withdraw")
    if (method is None) == (withdraw is None):
        raise ValueError("an inspection needs --method, and --withdraw takes none")
    at_ns = None if date is None else parse_time(date)
    with open_engine(site, data) as engine, engine.writing() as work:
        before = headline(work.book(bridge, detail), engine.site, work.now_ns)
        if withdraw is None:
            number = inspections.record(
                work,
                bridge,
                detail,
                method=method or "",
                who=actor(who),
                at_ns=at_ns,
                crack_depth_mm=crack_depth,
                note=why,
            ).id
        else:
            inspections.withdraw(work, bridge, detail, number := withdraw, who=actor(who), why=why)
        after = headline(work.book(bridge, detail), engine.site, work.now_ns)
        warnings = outlook(work.book(bridge, detail), engine.site, work.now_ns)["warnings"]
    if as_json:
        both = {"before": before.to_json(), "after": after.to_json()}
        flags.print_json({"id": number, **both, "warnings": warnings})
    else:
        print(f"{'Recorded' if withdraw is None else 'Withdrew'} inspection {number}.\n")
        _print_side_by_side({"Before": before, "After": after})
        _warn([warning["text"] for warning in warnings])


def _limit_mpa(range_mpa: float | None, tonnes: float | None, each: float | None) -> float | None:
    from spanlife.damage.checks import positive

    if tonnes is None and each is None:
        return range_mpa
    if tonnes is None or each is None or range_mpa is not None:
        raise ValueError(
            "a gauge measures stress, not weight: give --weight-limit with --mpa-per-tonne, "
            "or --range-limit alone"
        )
    return float(positive("--weight-limit", tonnes) * positive("--mpa-per-tonne", each))


def _ranking(engine: "Engine", bridges: list[str]) -> list["Headline"]:
    from spanlife.ledger.life.outlook import headline

    found = []
    for bridge in bridges:
        for detail in engine.details(bridge):
            # Writing keeps the hourly history, so that only the first run is slow.
            with engine.writing() as work:
                found.append(headline(work.book(bridge, detail.id), engine.site, work.now_ns))
    return sorted(found, key=lambda head: head.rank)


def _figures(head: dict[str, Any]) -> dict[str, str]:
    bound, rate = "at most " if head["upper_bound"] else "", head["yearly_damage"]
    low, high = (head[end]["text"].removeprefix("at most ") for end in ("low_life", "high_life"))
    high = "over 200 years" if high == "unknown past" != low else high
    due = head["next_inspection"]
    if due is None:
        due = "-" if rate is None or bound else "not for 200 years"
    else:
        due = "now" if due == head["at"] else ("by " if bound else "") + due[:10]
    return {
        "Status": head["status"].replace("-", " ") + ", held" * head["held"],
        "Design life": head["design_life"]["text"],
        "Median life": head["median_life"]["text"],
        "90 % band": head["low_life"]["text"] if low == high else f"{bound}{low} to {high}",
        "β": _beta_text(head["beta"], bound),
        "Next inspection": due,
    }


def _beta_text(beta: float | None, bound: str) -> str:
    if beta is None or (bound and beta > 6):
        return "-"
    return "over 6" if beta > 6 else "under -4" if beta < -4 else f"{bound}{beta:.2f}"


def _print_ranking(ranking: list["Headline"], as_json: bool) -> None:
    documents = [head.to_json() for head in ranking]
    if as_json:
        flags.print_json({"details": documents})
        return
    rows = [{"Detail": f"{d['bridge']}/{d['detail']}"} | _figures(d) for d in documents]
    if not rows:
        raise ValueError("the site file lists no detail")
    flags.print_table([list(rows[0]), *(list(row.values()) for row in rows)], len(rows[0]))


def _print_side_by_side(columns: dict[str, "Headline"]) -> None:
    figures = [_figures(head.to_json()) for head in columns.values()]
    rows = [[label, *(column[label] for column in figures)] for label in figures[0]]
    flags.print_table([["", *columns], *rows], text_columns=3)


def _print_outlook(document: dict[str, Any]) -> None:
    rate, prior = document["yearly_damage"], document["prior"]
    rows = _figures(document) | {
        "Target β": f"{document['target_beta']:g}",
        "10 % less stress": document["life_at_10_percent_less_stress"]["text"],
        "10 % more stress": document["life_at_10_percent_more_stress"]["text"],
        "Damage before": "unknown" if prior is None else f"{prior:.3g}",
        "Damage measured": f"{document['measured']:.3g}",
        "Damage in gaps": f"{document['gaps']:.3g} (coverage {document['record']['coverage']:.1%})",
        "Damage a year": "{value:.3g} ({low:.3g} to {high:.3g})".format(**rate) if rate else "-",
    }
    if limit_mpa := document["fatigue_limit_mpa"]:
        passed = "passed" if document["fatigue_limit_passed"] else "not passed"
        rows["Fatigue limit"] = f"{limit_mpa:.3g} MPa, {passed}"
    print(f"{document['bridge']}/{document['detail']}\n")
    flags.print_table(rows.items(), text_columns=2)
    if source := document["scatter_source"]:
        print("\nThe median, its band and β rest on the curve's scatter")
        flags.print_wrapped("  Source", source)
    if document["inspections"]:
        print("\nInspections")
    for done in document["inspections"]:
        depth_mm = done["crack_depth_mm"]
        found = "nothing found" if depth_mm is None else f"a crack {depth_mm:g} mm deep"
        print(f"  {done['id']}: {done['at'][:10]}, {done['method']}, {found}")
    print("\nAssumptions")
    for number, text in enumerate(document["assumptions"], 1):
        flags.print_wrapped(f"  {number}", text)
    _warn([warning["text"] for warning in document["warnings"]])


def _warn(texts: list[str]) -> None:
    print(end="", flush=True)  # In a pipe, the table would otherwise come after its warnings.
    file_options.warn(texts)
