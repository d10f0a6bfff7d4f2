// Every detail, most urgent first.

import { alertsCard } from "./alerts.js";
import { drawWorst } from "./charts.js";
import { h, patch } from "./dom.js";
import { count, number } from "./format.js";
import { place, refresh, url } from "./net.js";
import {
  Pager,
  STANDINGS,
  badge,
  card,
  designLife,
  doubtNote,
  detailsTable,
  download,
  empty,
  facts,
  failureNote,
  heading,
  link,
  totalDamage,
} from "./parts.js";
import { Chart } from "./plot.js";

const CHARTED = 4;
const WEEK_S = 7 * 86_400;

export async function fleetPage(watch) {
  const { bridges, broker_url: broker } = await watch.get("bridges");
  const filter = { search: "", bridge: "", standing: null, stale: null };
  const [summary, tiles, welcome, first, rows, csv] = [
    h("span"),
    h("div.tiles"),
    h("div"),
    h("div"),
    h("div"),
    h("div"),
  ];
  const [chart, pager] = [
    new Chart("Damage added by the most urgent details in their last seven days", 215),
    new Pager(50),
  ];
  const choose = (changes) => {
    Object.assign(filter, changes);
    pager.offset = 0;
    refresh();
  };
  const tile = (label, n, changes, pressed) =>
    h(
      "button.tile",
      { "aria-pressed": String(pressed), onclick: () => choose(changes) },
      h("b", n.toLocaleString("en")),
      label,
    );
  let worst = [];

  async function update() {
    const {
      counts,
      details,
      count: matching,
    } = await watch.get("fleet", { ...filter, ...pager.query });
    const narrowed = pager.offset || Object.values(filter).some(Boolean);
    const top = narrowed
      ? (await watch.get("fleet", { bridge: filter.bridge, limit: CHARTED })).details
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
      Object.keys(STANDINGS).map((key) =>
        tile(
          badge(key),
          counts[key],
          { standing: filter.standing === key ? null : key },
          filter.standing === key,
        ),
      ),
      tile(
        h("span.tag", "No recent data"),
        counts.stale,
        { stale: filter.stale ? null : true },
        Boolean(filter.stale),
      ),
    );
    patch(welcome, !counts.measured && !filter.bridge && firstFrame(bridges, broker));
    patch(first, worst.length ? spotlight(worst[0]) : empty("The site file lists no details."));
    patch(
      rows,
      details.length ? detailsTable(details, { withBridge: true }) : empty("No detail matches."),
    );
    patch(csv, download("CSV", url("fleet.csv", filter)));
    pager.show(matching);
  }

  async function updateChart() {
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

  await update();
  watch.keep(update);
  watch.keep(updateChart, { restMs: 1500, thrift: 10 });
  const tools = h(
    "div.filters",
    h("input", {
      type: "search",
      placeholder: "Search",
      "aria-label": "Search details",
      maxlength: 200,
      oninput: (e) => choose({ search: e.target.value }),
    }),
    h(
      "select",
      { "aria-label": "Bridge", onchange: (e) => choose({ bridge: e.target.value }) },
      h("option", { value: "" }, "All bridges"),
      bridges.map(({ id, name }) => h("option", { value: id }, name)),
    ),
    csv,
  );
  return {
    title: "Fleet",
    content: [
      heading("Fleet", summary, download("Download the report", url("report.html"))),
      welcome,
      tiles,
      h(
        "div.grid.uneven",
        h(
          "section.card",
          { "aria-label": "Most urgent" },
          first,
          h("h3", "Damage in the last seven days, most urgent details"),
          chart.node,
        ),
        alertsCard(watch),
      ),
      card("Details, most urgent first", { tools }, rows, pager.node),
    ],
  };
}

const spotlight = (row) =>
  h(
    "div.spotlight",
    h(
      "div",
      h("p.over", row.standing === "ok" ? "All is well. Shortest life" : "Look at this first"),
      h("h2", link(row.detail, row.bridge, row.detail), " ", badge(row.standing)),
      h("p.note", `${row.bridge_name}. ${row.reason}.`),
    ),
    facts([
      ["Damage", [totalDamage(row.damage), failureNote(row)]],
      ["A year", number(row.forecast?.yearly_damage?.value, 2)],
      ["Design life left", [designLife(row), doubtNote(row)]],
    ]),
  );

function firstFrame(bridges, broker) {
  const bridge = bridges.find(({ gauges }) => gauges.length);
  if (!bridge) return null;
  const frame = JSON.stringify({
    t0: "NOW",
    rate_hz: 100,
    gauges: { [bridge.gauges[0]]: [0, 150, 20, 300, 0] },
  });
  const [before, after] = frame.split("NOW");
  const topic = bridge.topic.replaceAll(/[+#]/g, "x").replaceAll("'", "'\\''");
  const command = `mosquitto_pub -L '${broker}/${topic}' -q 1 \\\n  -m '${before}'$(date -u +%FT%TZ)'${after}'`;
  return card(
    "Waiting for the first frame",
    {
      note: `Have the logger of ${bridge.name} publish to ${bridge.topic} on ${broker}. This page will follow by itself.`,
    },
    h("pre", { tabindex: 0 }, command),
    h(
      "p.note",
      "That test frame is counted like any other. For logger files use ",
      h("code", "spanlife import"),
      ", and for simulated bridges ",
      h("code", "spanlife demo"),
      ".",
    ),
  );
}
