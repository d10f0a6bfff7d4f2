// The figures and tables of a detail's page.

import {
  openExclusion,
  openInspectionPhoto,
  openRestore,
  openUndo,
  openWithdrawal,
} from "./corrections.js";
import { h } from "./dom.js";
import {
  NOTHING,
  ago,
  date,
  duration,
  moment,
  number,
  percent,
  secondsBetween,
  sentence,
  shifted,
  stress,
  words,
} from "./format.js";
import { may, place, url } from "./net.js";
import {
  button,
  card,
  damageBar,
  designLife,
  doubtNote,
  empty,
  facts,
  failureNote,
  inspectionDue,
  table,
  totalDamage,
} from "./parts.js";
import { openFault, openPassage, passageNote, passageSize } from "./passage.js";

export function tiles(row, head) {
  const { damage } = row;
  const tile = (name, value, ...notes) =>
    h("div.tile", { "data-key": name }, h("span", name), h("b", value), notes);
  const small = (text) => h("small", text);
  const rate = head?.yearly_damage;
  return [
    tile(
      "Total damage",
      totalDamage(damage),
      damageBar(row),
      failureNote(row),
      small(
        `Before monitoring: ${damage.prior === null ? "unknown" : number(damage.prior)}. In gaps: ${number(damage.gaps, 2)}`,
      ),
    ),
    tile(
      row.inferred ? "Inferred damage" : "Measured damage",
      number(damage.closed + damage.open, 5),
      small(`${number(damage.open, 2)} of it in open cycles`),
    ),
    tile(
      head?.status === "cracked" ? "Design life left, with the crack" : "Design life left",
      designLife({ forecast: head, failure: row.failure }),
      doubtNote(head?.doubts ? head : row),
      small(
        head?.held
          ? "Held while the response has fallen"
          : head?.status === "cracked"
            ? "Until the crack is critical, or the curve's life ends if that is sooner"
            : `Life ends at a damage of ${row.damage_limit}`,
      ),
    ),
    tile(
      "Damage a year",
      number(rate?.value, 2),
      small(rate ? `${number(rate.low, 2)} to ${number(rate.high, 2)}` : "Needs a day of traffic"),
    ),
    tile(
      "Coverage",
      row.samples ? percent(row.coverage) : NOTHING,
      small([
        row.stale && row.samples > 0 && h("span.tag", "Stale"),
        ` Last data ${ago(row.last_sample)}`,
      ]),
      row.first_sample && small(`Since ${date(row.first_sample)}`),
    ),
  ];
}

export function lifeFacts(outlook) {
  const { low_life: low, high_life: high, beta, fatigue_limit_mpa: limit } = outlook;
  const { traffic_reference: reference, screening: stake } = outlook;
  const known = Boolean(outlook.yearly_damage);
  const bound = outlook.upper_bound ? "at most " : "";
  return facts([
    known && ["At 10 % more stress", outlook.life_at_10_percent_more_stress.text],
    known && ["At 10 % less stress", outlook.life_at_10_percent_less_stress.text],
    known && [
      "Median life",
      [
        outlook.median_life.text,
        low.text !== high.text && h("small", `90 %: ${outlook.life_band}`),
      ],
    ],
    beta !== null && [
      "Reliability β",
      [bound + (Math.floor(10 * beta) / 10).toFixed(1), h("small", `Target ${outlook.target_beta}`)],
    ],
    outlook.next_inspection && [
      "Next inspection",
      [inspectionDue(outlook), h("small", outlook.inspection_why)],
    ],
    reference && [
      "Past traffic is a multiple of",
      `${date(reference.start)} to ${date(reference.end)}`,
    ],
    stake &&
      stake.if_flagged_are_false !== stake.if_removed_are_real && [
        "Measured damage, if screened otherwise",
        `${number(stake.if_flagged_are_false)} to ${number(stake.if_removed_are_real)}`,
      ],
    limit !== null && [
      "Fatigue limit",
      [outlook.fatigue_limit_passed ? "exceeded" : "not exceeded", h("small", stress(limit))],
    ],
  ]);
}

export const aashtoCard = (code) =>
  card(
    `AASHTO evaluation, category ${code.category}`,
    {
      note: "For an evaluation by the Manual for Bridge Evaluation. Plan by the design life above, on which the standing rests.",
    },
    facts([
      ["Minimum life", code.minimum.text],
      ["Evaluation 1", code.evaluation_1.text],
      ["Evaluation 2", code.evaluation_2.text],
      ["Mean life", code.mean.text],
      ["Effective range", stress(code.effective_range_mpa)],
      ["Check for infinite life", code.infinite_life ? "passes, on the ranges so far" : "fails"],
    ]),
    h("p.note.under", sentence(code.notes.join(" "))),
  );

export function passageTable(bridge, detail, passages, largest_mpa) {
  if (!passages.length) return empty("No passage in this period.");
  const rows = passages.map((passage) =>
    h(
      "tr",
      { "data-key": passage.time },
      h("td", moment(passage.time), h("small", passageNote(passage))),
      h("td.number", h("b", passageSize(passage))),
      h(
        "td.number",
        button("View", () => openPassage(bridge, detail, passage), "small"),
      ),
    ),
  );
  const isWider = largest_mpa > 1.01 * passages[0].range_mpa;
  return [
    h(
      "table.fixed.tight",
      h("thead", h("tr", h("th", "Peak at"), h("th.number", "Range"), h("td"))),
      h("tbody", rows),
    ),
    isWider &&
      h(
        "small",
        `The largest range, ${stress(largest_mpa)}, runs from the record's highest stress to its lowest, across passages and changes of temperature.`,
      ),
  ];
}

export function eventTable(bridge, detail, { events, count }) {
  if (!events.length) return empty("No gap and no fault in this period.");
  const isFault = ({ kind }) => !["gap", "excluded"].includes(kind);
  const view = (event) => button("View", () => openFault(bridge, detail, event), "small");
  const action = (event) =>
    event.counted
      ? button(
          "Exclude",
          () => openExclusion(bridge, detail, { start: event.start, end: shifted(event.end, 1) }),
          "small",
        )
      : button("Restore", () => openRestore(bridge, detail, event), "small");
  const columns = [
    ["Kind", ({ kind }) => h("strong", words(kind)), "lead"],
    ["From", ({ start }) => moment(start), "double"],
    ["Length", ({ start, end }) => duration(secondsBetween(start, end))],
    ["In the damage", (event) => (event.counted ? "Counted" : "Estimated as a gap"), "double"],
    ["", (event) => isFault(event) && view(event), "number"],
    ["", (event) => may("engineer") && isFault(event) && action(event), "number"],
  ];
  return [
    table(columns, events, ({ kind, start, end }) => ({ "data-key": kind + start + end })),
    count > events.length &&
      h("p.note", `The newest ${events.length} of ${count.toLocaleString("en")}.`),
  ];
}

const thumbnail = (src) =>
  h(
    "a.thumbnail",
    { href: src, target: "_blank" },
    h("img", { src, alt: "The inspection's photo" }),
  );

export function changeList(bridge, detail, inspections, corrections) {
  const found = ({ crack_depth_mm: depth }) =>
    depth === null ? "nothing found" : `a crack ${depth} mm deep`;
  const entries = [
    ...inspections.map((i) => ({
      ...i,
      what: `${words(i.method)} inspection: ${found(i)}`,
      why: i.note,
      photo: i.has_photo && url(`${place(bridge, detail)}/inspections/${i.id}/photo`),
      back: ["Withdraw", openWithdrawal],
    })),
    ...corrections.map((c) => ({
      ...c,
      at: c.recorded_at,
      what: words(c.kind) + sentence(c.description.slice(c.kind.length)),
      back: ["Undo", openUndo],
    })),
  ].sort((a, b) => b.at.localeCompare(a.at));
  if (!entries.length)
    return empty(
      "None are recorded for this detail. Corrections of readings are on its bridge's page.",
    );
  const columns = [
    [
      "What",
      ({ what, why, photo }) => [h("strong", what), h("small", why), photo && thumbnail(photo)],
      "lead",
    ],
    ["When", ({ at }) => moment(at), "double"],
    ["By", ({ who }) => who],
    [
      "",
      (entry) => [
        may("planner") &&
          entry.photo === false &&
          button("Add a photo", () => openInspectionPhoto(bridge, detail, entry), "small"),
        " ",
        may("engineer") &&
          button(entry.back[0], () => entry.back[1](bridge, detail, entry), "small"),
      ],
      "number",
    ],
  ];
  return table(columns, entries, ({ id }) => ({ "data-key": String(id) }));
}
