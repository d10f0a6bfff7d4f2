// What became of a bridge's readings: each gauge's account, the imports and the corrections.

import { h, patch } from "./dom.js";
import { NOTHING, capital, count, moment, percent, sentence } from "./format.js";
import { may, place } from "./net.js";
import { Pager, badge, button, card, empty, table } from "./parts.js";
import * as forms from "./readings-forms.js";

const FILES_NAMED = 3;
const whole = (n) => n.toLocaleString("en");

const account = (label, key, show = whole) => [
  label,
  ({ readings }) => (readings ? show(readings[key]) : NOTHING),
  "number",
];
const ACCOUNTS = [
  ["Gauge", ({ id }) => h("strong", id), "lead"],
  account("Received", "received"),
  account("Kept", "kept"),
  account("Repeated", "repeated"),
  account("Conflicting", "conflicting", (n) => (n ? badge("plan", whole(n)) : "0")),
  account("Set aside", "set_aside"),
];

/** Nothing where edge devices hold all the readings. */
export const accountsCard = (gauges) =>
  gauges.some(({ readings }) => readings) &&
  card(
    "Readings",
    {
      note: "A repeat equals the reading that is kept for its time, and a conflict differs from it. One that is set aside has an impossible time, is covered by faster readings, or was undone or replaced.",
    },
    table(ACCOUNTS, gauges, ({ id }) => ({ "data-key": id })),
  );

const columns = (what, action) => [
  ["What", (row) => [what(row), h("small", row.why)], "lead"],
  ["Entry", ({ id }) => id, "number"],
  ["When", (row) => moment(row.recorded_at), "whole"],
  ["By", ({ who }) => who],
  ["", (row) => may("engineer") && action(row), "number"],
];
const keyed = ({ id }) => ({ "data-key": String(id) });

function correctionTable(bridge, corrections) {
  const words = { title: "Undo a correction", done: "The correction is undone." };
  const what = ({ description }) => h("strong", capital(sentence(description)));
  const action = ({ id, finished }) =>
    finished && button("Undo", () => forms.openUndo(bridge, id, words), "small");
  return table(columns(what, action), corrections.toReversed(), keyed);
}

function importTable(bridge, imports) {
  const what = ({ files, start, end, replaces, undone, finished }) => [
    files
      .slice(0, FILES_NAMED)
      .map(({ name, sha256 }, i) => [
        i > 0 && ", ",
        h("strong", { title: `SHA-256 ${sha256}` }, name),
      ]),
    files.length > FILES_NAMED && ` and ${count(files.length - FILES_NAMED, "more file")}`,
    replaces && [" ", h("span.tag", "Replaces")],
    undone ? [" ", h("span.tag", "Undone")] : !finished && [" ", badge("plan", "Unfinished")],
    start && h("small", `${moment(start)} to ${moment(end)}`),
  ];
  const action = ({ id, undone_by: undoneBy }) => {
    if (!undoneBy) return button("Undo", () => forms.openUndoOfImport(bridge, id), "small");
    const verb = "Count again";
    const words = { title: `Count import ${id} again`, verb, done: "The import counts again." };
    return button(verb, () => forms.openUndo(bridge, undoneBy, words), "small");
  };
  return table(columns(what, action), imports, keyed);
}

const progress = ({ description, share_done: share }) =>
  h(
    "div.under-way",
    h("p", badge("info", "Under way"), ` ${capital(description)}`),
    h("progress", { value: share, "aria-label": description }),
    h("small", `${percent(share)} done. Until it ends, the figures are not final.`),
  );

export function changesCard(watch, about) {
  const [list, pager, path] = [h("div.changes"), new Pager(10, "imports"), place(about.id)];
  watch.keep(
    async () => {
      const { corrections, under_way: underWay } = await watch.get(`${path}/corrections`);
      const { imports, count: total } = await watch.get(`${path}/imports`, pager.query);
      const part = (key, ...body) => h("div", { "data-key": key }, body);
      patch(
        list,
        underWay.length > 0 && part("under way", underWay.map(progress)),
        corrections.length > 0 &&
          part("corrections", h("h3", "Corrections"), correctionTable(about.id, corrections)),
        total > 0 && part("imports", h("h3", "Imports"), importTable(about.id, imports)),
        !corrections.length && !total && empty("No import, and no correction in force."),
      );
      pager.show(total);
    },
    { thrift: 4, shows: [list], asks: () => pager.query },
  );
  const opens = (label, open) => button(label, () => open(about));
  const tools =
    may("engineer") &&
    h(
      "div.actions.start",
      opens("Scale", forms.openScale),
      opens("Shift", forms.openShift),
      about.gauges.length > 1 && opens("Swap", forms.openSwap),
      opens("Replace from a file", forms.openReplace),
      opens("Recount", forms.openRecount),
    );
  const note =
    "Every detail on the gauges follows. Each shows its effect first, and can be undone.";
  return card("Imports and corrections of readings", { note, tools }, list, pager.node);
}
