// One bridge: its details, its gauges and their live readings.

import { choose, chosen } from "./address.js";
import { alertsCard } from "./alerts.js";
import { drawTrace } from "./charts.js";
import { devicesCard } from "./devices.js";
import { h, patch } from "./dom.js";
import { drawingCard } from "./drawing.js";
import { firstFrameCard } from "./first-frame.js";
import { NOTHING, count, sentence, stress, withCode } from "./format.js";
import { place } from "./net.js";
import { Pager, badge, card, detailsTable, empty, heading, link, since, table } from "./parts.js";
import { Chart } from "./plot.js";
import { accountsCard, changesCard } from "./readings.js";

const HEALTH = {
  ok: ["ok", "Sending"],
  fault: ["plan", "Faulty"],
  silent: ["plan", "Silent"],
  "no-data": ["unknown", "No data yet"],
};
const [TRACED_AT_FIRST, MOST_TRACED] = [4, 8];

export async function bridgePage(watch, { bridge }, redraw) {
  const about = await watch.get(place(bridge));
  const [rows, gaugeRows, accounts, pager] = [h("div"), h("div"), h("div"), new Pager(25)];
  const chart = new Chart("The newest minute of raw readings", 300);
  const [next, welcome, standing] = [h("div"), h("div"), h("span")];
  const tracing = () => {
    const ids = chosen("gauges", about.gauges.slice(0, TRACED_AT_FIRST).join()).split(",");
    return ids.filter((id) => about.gauges.includes(id)).slice(0, MOST_TRACED);
  };

  const toggle = ({ id }) => {
    const traced = new Set(tracing());
    const onclick = () => {
      const now = new Set(tracing());
      if (!now.delete(id)) now.add(id);
      choose({ gauges: [...now].join() || "," });
    };
    const disabled = !traced.has(id) && traced.size >= MOST_TRACED;
    return h("input", {
      type: "checkbox",
      checked: traced.has(id),
      disabled,
      onclick,
      "aria-label": `Trace ${id}`,
    });
  };
  const reading = ({ last_reading: value, unit }) =>
    value === null
      ? NOTHING
      : unit === "MPa"
        ? stress(value)
        : `${Number(value.toPrecision(4))} ${unit}`;
  const columns = [
    ["Gauge", (gauge) => h("label.check", toggle(gauge), h("strong", gauge.id)), "lead"],
    [
      "Health",
      (gauge) => [badge(...HEALTH[gauge.health]), h("small", sentence(gauge.note))],
      "inline",
    ],
    [
      "Feeds",
      (gauge) => gauge.details.map((detail, i) => [i > 0 && ", ", link(detail, bridge, detail)]),
      "broad",
    ],
    ["Rate", (gauge) => (gauge.rate_hz ? `${gauge.rate_hz} Hz` : NOTHING), "number"],
    ["Last reading", reading, "number"],
    ["Last data", (gauge) => since(gauge.last_sample), "number"],
  ];

  watch.keep(
    async () => {
      const {
        details,
        counts,
        count: total,
      } = await watch.get("fleet", { bridge, ...pager.query });
      const [whole] = (await watch.get("fleet/bridges", { bridge })).bridges;
      patch(standing, badge(whole.standing));
      patch(next, nextStep(whole));
      const broker =
        !counts.measured && about.gauges.length > 0 && (await watch.get("bridges")).broker_url;
      patch(welcome, broker && (await firstFrameCard(watch, about, broker)));
      patch(
        rows,
        total
          ? detailsTable(details, { withBridge: false })
          : empty("The site file lists no details here."),
      );
      pager.show(total);
    },
    { shows: [rows], asks: () => pager.query },
  );
  watch.keep(
    async () => {
      const { gauges } = await watch.get(`${place(bridge)}/gauges`);
      patch(
        gaugeRows,
        table(columns, gauges, ({ id, health }) => ({
          "data-key": id,
          class: health === "silent" ? "stale" : null,
        })),
      );
      patch(accounts, accountsCard(gauges));
    },
    { shows: [gaugeRows] },
  );
  watch.keep(
    async () => {
      if (!tracing().length) return chart.blank("Tick a gauge below.");
      const trace = await watch.get(`${place(bridge)}/trace`, { gauge: tracing() });
      await drawTrace(chart, trace, "No raw readings of these gauges are at hand.");
    },
    { thrift: 4, shows: [chart.node], asks: tracing },
  );
  return {
    title: about.name,
    crumbs: [],
    content: [
      heading(
        [about.name, standing],
        [
          about.asset_id && `Asset ${about.asset_id}`,
          about.year_built && `Built ${about.year_built}`,
          `${count(about.details.length, "detail")} and ${count(about.gauges.length, "gauge")}`,
          `Topic ${about.topic}`,
        ]
          .filter(Boolean)
          .join(" · "),
        about.weighs && h("a.button", { href: `#/${place(bridge)}/traffic` }, "Traffic"),
        h("a.button", { href: `#/audit?bridge=${bridge}` }, "Audit log"),
        h("a.button", { href: `#/plan?bridge=${bridge}` }, "Inspection plan"),
        h("a.button", { href: `#/reports?bridge=${bridge}` }, "Report"),
      ),
      next,
      drawingCard(watch, about, redraw),
      welcome,
      card("Details, most urgent first", {}, rows, pager.node),
      h(
        "div.grid.uneven",
        card(
          "Live strain",
          { note: "The newest minute of the gauges ticked below, unscreened." },
          chart.node,
        ),
        alertsCard(watch, { bridge }),
      ),
      devicesCard(watch, bridge),
      card("Gauges", {}, gaugeRows),
      accounts,
      changesCard(watch, about),
    ],
  };
}

const nextStep = ({ worst, standing, reason, next_step: step }) =>
  h(
    `p.next.${standing}`,
    worst && [h("strong", "Worst detail: ", link(worst.detail, worst.bridge, worst.detail), ". ")],
    `${reason}. `,
    withCode(sentence(step)),
  );
