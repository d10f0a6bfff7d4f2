"""Commands on a monitored detail's future: `outlook`, `what-if` and `inspect`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spanlife.core import times
from spanlife.service.cli import curve_options as flags
from spanlife.service.cli import output
from spanlife.service.cli.options import (
    BridgeOption,
    DataOption,
    DetailOption,
    JsonOption,
    OnlyBridgeOption,
    SiteArgument,
    WhoOption,
    actor,
    open_ledger,
)

if TYPE_CHECKING:
    from spanlife.api.views.outlook import Headline, Outlook
    from spanlife.core.view import View
    from spanlife.ledger.life.assessment import Assessment


def register(app: typer.Typer) -> None:
    app.command("outlook")(show_outlook)
    app.command("what-if")(show_what_if)
    app.command("inspect")(inspect)


def show_outlook(
    site: SiteArgument,
    data: DataOption,
    bridge: OnlyBridgeOption = None,
    detail: Annotated[
        str | None, typer.Option(metavar="ID", help="Show this detail in full.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show remaining life, reliability and the next inspection. The most urgent comes first."""
    from spanlife.api.views.outlook import Outlook
    from spanlife.ledger.life.outlook import outlook
    from spanlife.operations.fleet import assess_bridges

    with open_ledger(site, data) as ledger:
        bridges = [bridge] if bridge else list(ledger.site.bridges)
        if detail is None:
            ranking = sorted(assess_bridges(ledger, bridges), key=lambda one: one.urgency())
            _print_ranking(ranking, as_json)
            return
        if len(bridges) > 1:
            raise ValueError("the site has several bridges: name one with --bridge")
        with ledger.record(bridges[0], detail) as record:
            shown = Outlook.in_full(outlook(record, ledger.site, ledger.clock()))
    if as_json:
        output.print_json(_json(shown))
    else:
        _print_outlook(shown)


def show_what_if(
    site: SiteArgument,
    data: DataOption,
    bridge: BridgeOption,
    detail: DetailOption,
    load_factor: Annotated[
        float,
        typer.Option(
            metavar="F", help="Multiplies every range: heavier vehicles, or a strengthened member."
        ),
    ] = 1.0,
    volume: Annotated[
        float, typer.Option(metavar="F", help="Multiplies the number of passages.")
    ] = 1.0,
    growth: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="The yearly growth of traffic: 0.02 is 2 %."),
    ] = None,
    range_limit: Annotated[
        float | None,
        typer.Option(
            metavar="MPA",
            help="A weight limit, as the range under the heaviest load allowed. Larger ranges are "
            "capped, as if those vehicles came back loaded to it.",
        ),
    ] = None,
    weight_limit: Annotated[
        float | None,
        typer.Option(
            metavar="TONNES",
            help="The same in tonnes. On a bridge that does not weigh its traffic, it needs "
            "--mpa-per-tonne.",
        ),
    ] = None,
    mpa_per_tonne: Annotated[
        float | None,
        typer.Option(
            metavar="MPA", help="The stress for each tonne, from a vehicle of known weight."
        ),
    ] = None,
    curve: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="A better detail's curve. With this or --set, the detail keeps its damage.",
        ),
    ] = None,
    settings: flags.Settings = None,
    renewed: Annotated[
        bool, typer.Option("--renewed", help="The repair removes all damage and any crack.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Try a weight limit, other traffic or a repair.

    It changes the future only, and stores nothing.
    """
    from spanlife.api.views.outlook import WhatIf
    from spanlife.damage.whatif import Change
    from spanlife.operations.weighing.answers import what_if_weighed
    from spanlife.service.site_file import load_site

    is_weighed = (
        weight_limit is not None
        and mpa_per_tonne is None
        and load_site(site).bridge(bridge).weighing
    )
    limit_t = weight_limit if is_weighed else None
    limit_mpa = _limit_mpa(range_limit, None if is_weighed else weight_limit, mpa_per_tonne)
    change = Change(load_factor, volume, limit_mpa, growth, renewed=renewed)
    keys = flags.detail_settings("", settings).model_dump(exclude_unset=True, exclude={"curve"})
    keys |= {} if curve is None else {"curve": curve}
    if change == Change() and not keys and not is_weighed:
        raise ValueError("name a change, such as --volume 1.2, --range-limit 60 or --renewed")
    with open_ledger(site, data) as ledger, ledger.record(bridge, detail) as record:
        shown = WhatIf.of(
            what_if_weighed(record, ledger.site, ledger.clock(), change, keys, limit_t)
        )
    if as_json:
        output.print_json(_json(shown))
    else:
        _print_side_by_side({"As it is": shown.today, "With the change": shown.changed})
        output.warn(doubt.in_words for doubt in shown.doubts)
        output.warn(warning.text for warning in shown.warnings)


def inspect(
    site: SiteArgument,
    data: DataOption,
    bridge: BridgeOption,
    detail: DetailOption,
    method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="How it was inspected: visual, eddy-current, magnetic-particle and others.",
        ),
    ] = None,
    nothing_found: Annotated[
        bool, typer.Option("--nothing-found", help="It found no crack.")
    ] = False,
    crack_depth: Annotated[
        float | None, typer.Option(metavar="MM", help="The depth of the crack that it found.")
    ] = None,
    date: Annotated[
        str | None, typer.Option(metavar="TIME", help="When it was made. Default: now.")
    ] = None,
    withdraw: Annotated[
        int | None,
        typer.Option(metavar="NUMBER", help="Undo an inspection that was recorded by mistake."),
    ] = None,
    photo: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A picture to keep with it.")
    ] = None,
    who: WhoOption = None,
    why: Annotated[
        str, typer.Option("--why", "--note", help="A remark or reason, for the audit log.")
    ] = "",
    as_json: JsonOption = False,
) -> None:
    """Record an inspection, and see how it moves the next one."""
    from spanlife.api.views.outlook import CaveatView, Verdict
    from spanlife.ledger.life.assessment import Assessment
    from spanlife.ledger.life.outlook import outlook
    from spanlife.operations import inspections, pictures
    from spanlife.operations.fleet import assess_details, from_each_record

    if [nothing_found, crack_depth is not None, withdraw is not None].count(True) != 1:
        raise ValueError("give exactly one of --nothing-found, --crack-depth and --withdraw")
    if (method is None) == (withdraw is None):
        raise ValueError("an inspection needs --method, and --withdraw takes none")
    if photo and withdraw is not None:
        raise ValueError("--withdraw takes no --photo")
    picture = pictures.read(photo) if photo else None
    at_ns = None if date is None else times.parse_time(date)
    with open_ledger(site, data) as ledger:
        (earlier,) = assess_details(ledger, bridge, [detail])
        with ledger.writing() as transaction:
            place = transaction, bridge, detail
            if withdraw is None:
                number = inspections.add(
                    *place,
                    method=method or "",
                    who=actor(who),
                    at_ns=at_ns,
                    crack_depth_mm=crack_depth,
                    note=why,
                ).id
                if picture:
                    inspections.add_photo(*place, number, picture, actor(who))
            else:
                inspections.withdraw(*place, number := withdraw, who=actor(who), why=why)
        (now,) = from_each_record(
            ledger, bridge, [detail], lambda record: outlook(record, ledger.site, earlier.at_ns)
        )
    done = f"{'Recorded' if withdraw is None else 'Withdrew'} inspection {number}."
    if isinstance(now, Assessment) or earlier.forecast is None:
        if as_json:
            output.print_json({"id": number, "before": None, "after": None, "warnings": []})
        else:
            print(done)
        output.warn(["its effect is not known, since the detail cannot be assessed"])
        return
    before, after = Verdict.of(earlier), Verdict.of(now.assessment)
    if as_json:
        warnings = [_json(CaveatView.of(warning)) for warning in now.warnings]
        both = {"before": _json(before), "after": _json(after)}
        output.print_json({"id": number, **both, "warnings": warnings})
    else:
        print(f"{done}\n")
        _print_side_by_side({"Before": before, "After": after})
        output.warn(doubt.in_words for doubt in after.doubts)
        output.warn(warning.text for warning in now.warnings)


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


def _json(view: "View") -> dict[str, Any]:
    return view.model_dump(mode="json")


def _figures(head: "Headline") -> dict[str, str]:
    bound = "at most " if head.upper_bound else ""
    if (due_ns := head.next_inspection) is None:
        due = "-" if head.yearly_damage is None or bound else "not for 200 years"
    else:
        due = "now" if due_ns <= head.at else ("by " if bound else "") + times.date(due_ns)
    return {
        "Status": head.status.replace("-", " ") + ", held" * head.held,
        "Design life": head.design_life.text,
        "Median life": head.median_life.text,
        "90 % band": head.life_band,
        "β": _beta_text(head.beta, bound),
        "Next inspection": due,
    }


def _beta_text(beta: float | None, bound: str) -> str:
    if beta is None or (bound and beta > 6):
        return "-"
    return "over 6" if beta > 6 else "under -4" if beta < -4 else f"{bound}{beta:.2f}"


def _print_ranking(ranking: list["Assessment"], as_json: bool) -> None:
    """Exits with 1 if a detail could not be assessed, after listing the others."""
    from spanlife.api.views.outlook import Verdict

    shown = [Verdict.of(one) for one in ranking if one.forecast]
    if as_json:
        output.print_json({"details": [_json(one) for one in shown]})
    elif not ranking:
        raise ValueError("the site file lists no detail")
    elif rows := [
        {"Detail": f"{one.bridge}/{one.detail}" + " (inferred)" * one.inferred} | _figures(one)
        for one in shown
    ]:
        if any(one.doubts for one in shown):
            for row, one in zip(rows, shown, strict=True):
                kinds = (d.kind + " (accepted)" * bool(d.accepted) for d in one.doubts)
                row["Doubts"] = ", ".join(kinds) or "-"
        output.print_table([list(rows[0]), *(list(row.values()) for row in rows)], len(rows[0]))
    failed = [one for one in ranking if one.conditions.failure]
    output.warn(f"{one.detail.name}: {one.conditions.failure}" for one in failed)
    if len(shown) < len(ranking):
        raise typer.Exit(1)


def _print_side_by_side(columns: dict[str, "Headline"]) -> None:
    figures = [_figures(head) for head in columns.values()]
    for column, head in zip(figures, columns.values(), strict=True):
        column["Damage a year"] = f"{head.yearly_damage.value:.3g}" if head.yearly_damage else "-"
    rows = [[label, *(column[label] for column in figures)] for label in figures[0]]
    output.print_table([["", *columns], *rows], text_columns=3)


def _print_outlook(shown: "Outlook") -> None:
    rate, damage = shown.yearly_damage, shown.damage
    rows = _figures(shown) | {
        "Target β": f"{shown.target_beta:g}",
        "10 % less stress": shown.life_at_10_percent_less_stress.text,
        "10 % more stress": shown.life_at_10_percent_more_stress.text,
        "Damage before": "unknown" if damage.prior is None else f"{damage.prior:.3g}",
        f"Damage {'inferred' if shown.inferred else 'measured'}": f"{shown.measured:.3g}",
        "Damage in gaps": f"{damage.gaps:.3g} (coverage {shown.record.coverage:.1%})",
        "Damage in all": "at least " * (damage.prior is None) + f"{damage.total:.3g}",
        "Damage a year": f"{rate.value:.3g} ({rate.low:.3g} to {rate.high:.3g})" if rate else "-",
    }
    if (stake := shown.screening) and stake.if_flagged_are_false != stake.if_removed_are_real:
        bracket = f"{stake.if_flagged_are_false:.3g} to {stake.if_removed_are_real:.3g}"
        rows["Screened otherwise"] = f"{bracket} measured"
    if then := shown.traffic_reference:
        period = f"{times.date(then.start)} to {times.date(then.end)}"
        rows["Traffic reference"] = f"{period}, {then.yearly_damage:.3g} a year"
    if limit_mpa := shown.fatigue_limit_mpa:
        exceeded = "exceeded" if shown.fatigue_limit_passed else "not exceeded"
        rows["Fatigue limit"] = f"{limit_mpa:.3g} MPa, {exceeded}"
    print(f"{shown.bridge}/{shown.detail}{' (inferred)' * shown.inferred}\n")
    output.print_table(rows.items(), text_columns=2)
    if shown.doubts:
        print("\nDoubts")
    for doubt in shown.doubts:
        output.print_wrapped(f"  {doubt.kind}", doubt.in_words)
    if code := shown.aashto:
        print(f"\nThe AASHTO evaluation, category {code.category}")
        lives = {"Minimum": code.minimum, "Evaluation 1": code.evaluation_1}
        lives |= {"Evaluation 2": code.evaluation_2, "Mean": code.mean}
        print(*(f"  {level} life: {life.text}" for level, life in lives.items()), sep="\n")
        print(f"  The check for infinite life {'passes' if code.infinite_life else 'fails'}.")
        output.print_wrapped("  Basis", " ".join(code.notes))
    if shown.inspection_why:
        print("\nThe next inspection")
        output.print_wrapped("  Why then", shown.inspection_why)
    if shown.scatter_source:
        print("\nThe median, its band and β rest on the curve's scatter")
        output.print_wrapped("  Source", shown.scatter_source)
    if shown.inspections:
        print("\nInspections")
    for done in shown.inspections:
        depth_mm = done.crack_depth_mm
        found = "nothing found" if depth_mm is None else f"a crack {depth_mm:g} mm deep"
        print(f"  {done.id}: {times.date(done.at)}, {done.method}, {found}")
    print("\nAssumptions")
    for number, text in enumerate(shown.assumptions, 1):
        output.print_wrapped(f"  {number}", text)
    output.warn(warning.text for warning in shown.warnings)
