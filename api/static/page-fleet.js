// The fleet on a map, by bridge and by detail, most urgent first.

import { choose, chosen, chosenOf } from "./address.js";
import { alertsCard } from "./alerts.js";
import { drawWorst } from "./charts.js";
import { h, patch } from "./dom.js";
import { firstFrameCard } from "./first-frame.js";
import { NOTHING, count, date, number, sentence, withCode } from "./format.js";
import { FleetMap } from "./map.js";
import { place, session, url } from "./net.js";
import {
  Pager,
  STANDINGS,
  badge,
  bridgeChooser,
  button,
  card,
  designLife,
  detailsTable,
  doubtNote,
  download,
  empty,
  facts,
  failureNote,
  heading,
  inferredTag,
  link,
  table,
  totalDamage,
} from "./parts.js";
import { Chart } from "./plot.js";

const CHARTED = 4;
const WEEK_S = 7 * 86_400;
const FROM_THE_START = { page: null, bridges: null, map: null };

const filter = () => ({
  search: chosen("search"),
  bridge: chosen("bridge"),
  standing: chosenOf("standing", ["", ...Object.keys(STANDINGS)]),
  stale: chosen("stale") && "true",
});
const isNarrowed = () => Object.values(filter()).some(Boolean);

export async function fleetPage(watch) {
  const { bridges, broker_url: broker } = await watch.get("bridges");
  const [welcome, first, rows, bridgeRows] = Array.from({ length: 4 }, () => h("div"));
  const [summary, tiles, matches, files] = [
    h("span"),
    h("div.tiles"),
    h("p.matches", { role: "status" }),
    h("div.actions"),
  ];
  const chart = new Chart("Damage added by the most urgent details in their last seven days", 240);
  const [map, pager, bridgePager] = [new FleetMap(watch), new Pager(25), new Pager(10, "bridges")];
  const narrow = (changes) => (choose({ ...changes, ...FROM_THE_START }), arrange());
  const search = h("input", {
    type: "search",
    placeholder: "Search",
    "aria-label": "Search details",
    maxlength: 200,
    value: chosen("search"),
    oninput: ({ target }) => narrow({ search: target.value }),
  });
  const chooser = bridgeChooser(bridges, (bridge) => narrow({ bridge }));
  const clear = () => {
    search.value = chooser.value = "";
    narrow({ search: null, bridge: null, standing: null, stale: null });
  };
  const tile = (label, n, name, value) => {
    const pressed = filter()[name] === value;
    const onclick = () => narrow({ [name]: pressed ? null : value });
    return h(
      "button.tile",
      { "aria-pressed": String(pressed), onclick },
      h("b", n.toLocaleString("en")),
      label,
    );
  };
  let worst = null;

  async function update() {
    const asked = filter();
    const {
      counts,
      details,
      count: matching,
    } = await watch.get("fleet", { ...asked, ...pager.query });
    const byBridge = await watch.get("fleet/bridges", { ...asked, ...bridgePager.query });
    const top = pager.query.offset
      ? (await watch.get("fleet", { ...asked, limit: CHARTED })).details
      : details;
    worst = top.slice(0, CHARTED);
    patch(
      summary,
      `${count(counts.details, "detail")} on ${count(counts.bridges, "bridge")}`,
      counts.pending > 0 &&
        `. Still working out ${count(counts.pending, "forecast")}, so the order may change.`,
    );
    patch(
      tiles,
      Object.keys(STANDINGS).map((key) => tile(badge(key), counts[key], "standing", key)),
      tile(h("span.tag", "No recent data"), counts.stale, "stale", "true"),
    );
    const found = `Found: ${count(matching, "detail")} on ${count(byBridge.count, "bridge")}. `;
    patch(matches, isNarrowed() && [h("strong", found), button("Show all", clear, "small")]);
    const waiting =
      !counts.measured && !isNarrowed() && bridges.find(({ gauges }) => gauges.length);
    patch(welcome, waiting && (await firstFrameCard(watch, waiting, broker)));
    patch(first, worst.length ? spotlight(worst[0]) : empty("The site file lists no details."));
    patch(
      bridgeRows,
      byBridge.count ? bridgesTable(byBridge.bridges) : empty("No bridge matches."),
    );
    patch(
      rows,
      details.length ? detailsTable(details, { withBridge: true }) : empty("No detail matches."),
    );
    patch(
      files,
      download("CSV", url("fleet.csv", asked)),
      download("GeoJSON", url("fleet.geojson", asked)),
    );
    pager.show(matching);
    bridgePager.show(byBridge.count);
  }

  async function updateChart() {
    if (!worst || isNarrowed()) return;
    const entries = [];
    for (const row of worst) {
      try {
        const path = `${place(row.bridge, row.detail)}/history`;
        entries.push({ row, history: await watch.get(path, { last_s: WEEK_S }) });
      } catch (error) {
        if (!row.failure) throw error; // Its row says why, and the others are still drawn.
      }
    }
    await drawWorst(chart, entries);
  }

  const isPlaced = bridges.some(({ latitude }) => latitude !== null);
  const mapCard = card(
    "Map",
    {},
    isPlaced
      ? map.node
      : empty("Give each bridge a latitude and a longitude in the register, and it appears here."),
  );
  const lists = [
    card("Bridges, most urgent first", {}, bridgeRows, bridgePager.node),
    card("Details, most urgent first", { tools: files }, rows, pager.node),
  ];
  const urgent = h("section.card", { "aria-label": "Most urgent" }, first);
  const chartCard = card("Damage in the last seven days, most urgent details", {}, chart.node);
  const body = h(
    "div.fleet",
    { class: isPlaced ? null : "unplaced" },
    urgent,
    mapCard,
    alertsCard(watch),
    lists,
    chartCard,
  );
  // What was asked for must come first, above all on a phone.
  const arrange = () => body.classList.toggle("narrowed", isNarrowed());
  arrange();
  watch.keep(update, {
    shows: [matches, first, bridgeRows, rows],
    asks: () => [filter(), pager.query, bridgePager.query],
  });
  watch.keep(updateChart, { restMs: 1500, thrift: 10, shows: [chart.node] });
  if (isPlaced) {
    const updateMap = async () =>
      map.show(await watch.get("fleet.geojson", { ...filter(), fresh: false }));
    watch.keep(updateMap, { restMs: 2000, thrift: 10, shows: [map.node], asks: filter });
  }
  return {
    title: "Fleet",
    content: [
      heading(session.owner.name || "Fleet", summary, h("div.filters", search, chooser)),
      tiles,
      matches,
      welcome,
      body,
    ],
  };
}

const spotlight = (row) =>
  h(
    "div.spotlight",
    h("p.over", row.standing === "ok" ? "All is well. Shortest life" : "Look at this first"),
    h("h2", link(row.detail, row.bridge, row.detail), inferredTag(row), " ", badge(row.standing)),
    h("p.note", `${row.bridge_name}. ${row.reason}.`),
    facts([
      ["Damage", [totalDamage(row.damage), failureNote(row)]],
      ["A year", number(row.forecast?.yearly_damage?.value, 2)],
      ["Design life left", [designLife(row), doubtNote(row)]],
    ]),
    h("p.next", h("strong", "Next: "), withCode(sentence(row.next_step))),
  );

const tally = ({ standings }) =>
  h(
    "div.tally",
    Object.keys(STANDINGS).map(
      (key) =>
        standings[key] > 0 && h("span", { title: STANDINGS[key] }, badge(key, standings[key])),
    ),
  );

const BRIDGE_COLUMNS = [
  [
    "Bridge",
    (one) => [
      h("strong", link(one.name, one.bridge)),
      h(
        "small",
        [one.asset_id && `Asset ${one.asset_id}`, one.year_built && `built ${one.year_built}`]
          .filter(Boolean)
          .join(", "),
      ),
    ],
    "lead",
  ],
  ["Standing", (one) => [badge(one.standing), h("small", one.reason)], "inline"],
  [
    "Worst detail",
    ({ worst }) =>
      worst && [
        link(worst.detail, worst.bridge, worst.detail),
        inferredTag(worst),
        h("small", `Life: ${designLife(worst)}`),
        doubtNote(worst),
        failureNote(worst),
      ],
    "double",
  ],
  ["Details", tally],
  [
    "Next inspection",
    ({ next_inspection: due }) =>
      !due ? NOTHING : due <= session.now ? badge("plan", "Due now") : date(due),
    "whole",
  ],
  ["What to do next", (one) => withCode(sentence(one.next_step)), "broad advice"],
];

const bridgesTable = (bridges) =>
  table(BRIDGE_COLUMNS, bridges, ({ bridge }) => ({ "data-key": bridge }));
