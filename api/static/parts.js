// Pieces that several pages share.

import { choose, chosen } from "./address.js";
import { h, patch, toast } from "./dom.js";
import { NOTHING, ago, count, date, number, percent, zonedMoment } from "./format.js";
import { place, save } from "./net.js";

// Every state has a sign and a word as well as a colour.
export const SIGNS = { act: "!", plan: "▲", unknown: "?", ok: "✓", info: "i" };
export const STANDINGS = {
  act: "Act now",
  plan: "Plan ahead",
  unknown: "Not known",
  ok: "Healthy",
};

export const badge = (tone, text = STANDINGS[tone]) =>
  h(`span.badge.${tone}`, h("i", { "aria-hidden": "true" }, SIGNS[tone]), text);

export const link = (text, bridge, detail) => h("a", { href: `#/${place(bridge, detail)}` }, text);
export const button = (text, onclick, kind = "plain") =>
  h(`button.${kind}`, { type: "button", onclick, "data-key": text }, text);
export const download = (text, href) => h("a.button", { href, download: true }, text);
export const empty = (text) => h("p.empty", text);
export const since = (time) => h("time", { title: time && zonedMoment(time) }, ago(time));

/** A button for a file that takes a while to make. */
export const saver = (text, address) =>
  button(text, async ({ target }) => {
    target.disabled = true;
    await save(address()).catch((error) => toast(`No file was made. ${error.message}`));
    target.disabled = false;
  });

export const bridgeChooser = (bridges, pick) =>
  h(
    "select",
    { "aria-label": "Bridge", onchange: ({ target }) => pick(target.value) },
    h("option", { value: "" }, "All bridges"),
    bridges.map(({ id, name }) =>
      h("option", { value: id, selected: id === chosen("bridge") }, name),
    ),
  );

export const card = (title, { note, tools, wide } = {}, ...body) =>
  h(
    wide ? "section.card.wide" : "section.card",
    { "aria-label": title },
    h("header", h("div", h("h2", title), note && h("p.note", note)), tools),
    body,
  );

export const heading = (title, subtitle, ...actions) =>
  h("div.heading", h("div", h("h1", title), h("p.note", subtitle)), h("div.actions", actions));

export const facts = (pairs) =>
  h(
    "dl.facts",
    pairs.filter(Boolean).map(([name, value]) => h("div", h("dt", name), h("dd", value))),
  );

/** Each column is [heading, cell of a row, class]. On a phone, a row becomes a block. */
export function table(columns, rows, attributesOf = () => ({})) {
  const cells = (row) =>
    columns.map(([name, cell, kind]) =>
      h("td", { class: kind, "data-label": name }, h("div", cell(row))),
    );
  return h(
    "table",
    h(
      "thead",
      h(
        "tr",
        columns.map(([name, , kind]) => h("th", { class: kind, scope: "col" }, name)),
      ),
    ),
    h(
      "tbody",
      rows.map((row) => h("tr", attributesOf(row), cells(row))),
    ),
  );
}

/** Buttons of which one is pressed. */
export const switcher = (label, options, chosen, choose) =>
  h(
    "div.switch",
    { role: "group", "aria-label": label },
    options.map(([text, value]) =>
      h("button", { "aria-pressed": String(value === chosen), onclick: () => choose(value) }, text),
    ),
  );

/** Show another page of a list, from its top. */
export function turn(pager, changes) {
  choose(changes);
  const list = pager.closest(".card");
  if (list.getBoundingClientRect().top < 0) list.scrollIntoView();
}

export class Pager {
  node = h("div.pager");

  /** `name` holds its page in the address. */
  constructor(limit, name = "page") {
    [this.limit, this.name] = [limit, name];
  }

  get page() {
    return Math.min(Math.max(parseInt(chosen(this.name)) || 1, 1), 1e6);
  }

  get query() {
    return { offset: (this.page - 1) * this.limit, limit: this.limit };
  }

  show(total) {
    const [{ offset }, page] = [this.query, this.page];
    const go = (to) => turn(this.node, { [this.name]: to > 1 && to });
    if (offset && offset >= total) return choose({ [this.name]: null });
    const end = Math.min(offset + this.limit, total);
    patch(
      this.node,
      total > this.limit && [
        h("span", `${offset + 1} to ${end} of ${total.toLocaleString("en")}`),
        h("button", { disabled: !offset, onclick: () => go(page - 1) }, "Previous"),
        h("button", { disabled: end === total, onclick: () => go(page + 1) }, "Next"),
      ],
    );
  }
}

export function damageBar({ damage, damage_limit: limit }) {
  const whole = Math.max(limit, damage.total);
  const part = (kind, value) => h(`span.${kind}`, { style: `width:${(100 * value) / whole}%` });
  return h(
    damage.prior === null ? "div.bar.no-past" : "div.bar",
    { "aria-hidden": "true" },
    part("prior", damage.prior ?? 0),
    part("measured", damage.total - (damage.prior ?? 0)),
  );
}

export const inferredTag = ({ inferred }) =>
  inferred && [
    " ",
    h("span.tag", { title: "It has no gauge. Its stress comes from weighed traffic." }, "Inferred"),
  ];
export const totalDamage = ({ total, prior }) => (prior === null ? "≥\u00a0" : "") + number(total);
export const failureNote = ({ failure }) =>
  failure && h("small", { title: failure }, badge("unknown", "May be too low"));
export const doubtNote = ({ doubts }) =>
  doubts.length > 0 &&
  h(
    "small",
    { title: doubts.map(({ headline }) => headline).join(". ") },
    doubts.every(({ accepted }) => accepted)
      ? badge("info", "Doubt accepted")
      : badge(
          "plan",
          `Doubt: ${doubts.find(({ accepted }) => !accepted).kind.replaceAll("-", " ")}`,
        ),
  );
export const designLife = ({ forecast, failure }) =>
  forecast?.design_life.text ?? (failure ? "not known" : "pending");

export function inspectionDue({ next_inspection: due, at, upper_bound: isBound }) {
  if (!due) return NOTHING;
  if (due <= at) return "due now";
  return isBound ? `${date(due)} at the latest` : date(due);
}

export function detailsTable(rows, { withBridge }) {
  const whereabouts = (row) =>
    withBridge ? h("small", link(row.bridge_name, row.bridge)) : h("small", row.location);
  const measured = ({ damage, inferred }) =>
    `${number(damage.closed + damage.open)} ${inferred ? "inferred" : "measured"}${damage.prior === null ? ", past unknown" : ""}`;
  return table(
    [
      [
        "Detail",
        (row) => [
          h("strong", link(row.detail, row.bridge, row.detail)),
          inferredTag(row),
          whereabouts(row),
        ],
        "lead",
      ],
      ["Standing", (row) => [badge(row.standing), h("small", row.reason)], "inline"],
      [
        "Damage",
        (row) => [
          h("div.gauge", h("b", totalDamage(row.damage)), damageBar(row)),
          h("small", measured(row)),
          failureNote(row),
        ],
        "broad",
      ],
      ["Damage a year", (row) => number(row.forecast?.yearly_damage?.value, 2), "number"],
      ["Design life left", (row) => [h("b", designLife(row)), doubtNote(row)], "number"],
      ["Coverage", (row) => (row.samples ? percent(row.coverage) : NOTHING), "number"],
      [
        "Open alerts",
        (row) =>
          row.open_alerts
            ? h("span.count", { title: count(row.open_alerts, "open alert") }, row.open_alerts)
            : "0",
        "number",
      ],
      [
        "Last data",
        (row) => [
          row.stale && row.samples > 0 && h("span.tag", "Stale"),
          " ",
          since(row.last_sample),
        ],
        "number",
      ],
    ],
    rows,
    (row) => ({ "data-key": `${row.bridge}/${row.detail}`, class: row.stale ? "stale" : null }),
  );
}
