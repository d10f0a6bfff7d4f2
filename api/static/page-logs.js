// The pages that are lists: alerts, and the audit log.

import { choose, chosen } from "./address.js";
import { alertList } from "./alerts.js";
import { backwards } from "./backwards.js";
import { h, patch } from "./dom.js";
import { NOTHING, count, moment, number, sentence, words } from "./format.js";
import { url } from "./net.js";
import { Pager, download, empty, heading, link, switcher, table } from "./parts.js";

/** Two buttons for a choice that the address holds. The second is the one that it names. */
function toggle(label, name, texts) {
  const node = h("div");
  const draw = () =>
    patch(
      node,
      switcher(
        label,
        texts.map((text, at) => [text, at > 0]),
        Boolean(chosen(name)),
        pick,
      ),
    );
  const pick = (value) => (choose({ [name]: value, page: null, before: null }), draw());
  draw();
  return node;
}

const scopeOf = ({ bridge, detail }) =>
  bridge ? ["Of ", link(detail ?? bridge, bridge, detail), ". "] : "";

export function alertsPage(watch, { bridge, detail }) {
  const [list, pager] = [h("div"), new Pager(30)];
  const views = toggle("Which alerts", "resolved", ["Open", "With resolved"]);
  const query = () => ({
    bridge,
    detail,
    affecting: true,
    resolved: Boolean(chosen("resolved")),
    ...pager.query,
  });
  watch.keep(
    async () => {
      const { alerts, count: total } = await watch.get("alerts", query());
      patch(list, alertList(alerts));
      pager.show(total);
    },
    { shows: [list], asks: query },
  );
  const note = [scopeOf({ bridge, detail }), "The gravest first, and then the newest."];
  return {
    title: "Alerts",
    content: [heading("Alerts", note, views), h("section.card", list, pager.node)],
  };
}

const DETAILS_NAMED = 3;
const momentOf = (ns) => moment(new Date(ns / 1e6).toISOString());
const moved = (before, after) => `from ${number(before)} to ${number(after)}`;

/** The damages of several details add up to nothing meaningful, so each is named. */
function ofReadings({ description, finished, details }) {
  if (!finished) return `${description}; not finished`;
  const each = Object.entries(details).map(
    ([id, { before, after }]) => `damage of ${id} ${moved(before, after)}`,
  );
  const more = each.length > DETAILS_NAMED && count(each.length - DETAILS_NAMED, "more detail");
  return [description, ...each.slice(0, DETAILS_NAMED), more].filter(Boolean).join("; ");
}

const ofImport = ({ first_file: name, files, replace, finished, samples, start_ns, end_ns }) =>
  [
    name + (files > 1 ? ` and ${count(files - 1, "more file")}` : ""),
    start_ns && `${count(samples, "reading")} from ${momentOf(start_ns)} to ${momentOf(end_ns)}`,
    replace && "in place of the earlier ones",
    !finished && "not finished",
  ]
    .filter(Boolean)
    .join("; ");

function factsOf({ action, facts }) {
  if ("finished" in facts) return action === "import" ? ofImport(facts) : ofReadings(facts);
  if ("damage_after" in facts) {
    const effect = `measured damage ${moved(facts.damage_before, facts.damage_after)}`;
    const total =
      "total_after" in facts && `total damage ${moved(facts.total_before, facts.total_after)}`;
    return [facts.description, total, effect].filter(Boolean).join("; ");
  }
  if (action.endsWith("-given-up") && facts.description) return facts.description;
  return Object.entries(facts)
    .filter(([key, value]) => value !== null && !["alert", "state"].includes(key))
    .map(([key, value]) => {
      if (key.endsWith("_ns")) return `${key.slice(0, -3)}: ${momentOf(value)}`;
      return `${key}: ${typeof value === "object" ? JSON.stringify(value) : value}`;
    })
    .join(", ");
}

export function auditPage(watch, { bridge, detail }) {
  const views = toggle("Which entries", "all", ["Actions", "With the rules' alerts"]);
  const where = (e) =>
    e.bridge ? link([e.bridge, e.detail].filter(Boolean).join(" / "), e.bridge, e.detail) : NOTHING;
  const columns = [
    ["Action", (entry) => h("strong", words(entry.action)), "lead whole"],
    ["When", (entry) => moment(entry.at), "whole double"],
    ["By", (entry) => entry.who],
    ["Entry", (entry) => entry.id, "number"],
    ["Where", where, "broad"],
    [
      "Why and what",
      (entry) => [sentence(entry.why), h("small", sentence(factsOf(entry)))],
      "broad",
    ],
  ];
  const show = ({ entries }) =>
    entries.length
      ? table(columns, entries, ({ id }) => ({ "data-key": String(id) }))
      : empty("Nothing is logged yet.");
  const note = [scopeOf({ bridge, detail }), "Entries are never edited or removed."];
  return {
    title: "Audit log",
    content: [
      heading("Audit log", note, views, download("CSV", url("audit.csv", { bridge, detail }))),
      h(
        "section.card",
        backwards(
          watch,
          "audit",
          () => ({ bridge, detail, alert_news: Boolean(chosen("all")) }),
          show,
        ),
      ),
    ],
  };
}
