// One detail: its figures, its charts, and what they rest on.

import { choose, chosenOf } from "./address.js";
import { alertsCard } from "./alerts.js";
import { drawBands, drawMatrix, drawSpectrum, drawWeek } from "./charts-cycles.js";
import { drawForecast, drawHistory, drawTimeline } from "./charts.js";
import { openExclusion, openInspection, openRepair } from "./corrections.js";
import {
  aashtoCard,
  changeList,
  eventTable,
  lifeFacts,
  passageTable,
  tiles,
} from "./detail-parts.js";
import { h, patch, toast } from "./dom.js";
import { doubtItems } from "./doubts.js";
import { openPicture, picture } from "./drawing.js";
import { moment, sentence, shifted, withCode, words } from "./format.js";
import { Refusal, may, place, url } from "./net.js";
import { badge, button, card, download, heading, inferredTag, link, switcher } from "./parts.js";
import { openPassage } from "./passage.js";
import { Chart } from "./plot.js";
import { whatIfCard } from "./what-if.js";

const DAY_S = 86_400;
const HOUR_MS = 3_600_000;
const PERIODS = {
  all: ["All", Infinity],
  year: ["Year", 365 * DAY_S],
  month: ["30 days", 30 * DAY_S],
  week: ["Week", 7 * DAY_S],
  day: ["Day", DAY_S],
  hour: ["Hour", 3600],
};
const period = () => chosenOf("period", Object.keys(PERIODS));

/** From a whole hour, so that every chart and download covers the same time. */
function startOf({ first_sample: first, last_sample: last }) {
  if (!last) return null;
  const ms = Math.max(Date.parse(first), Date.parse(last) - 1000 * PERIODS[period()][1]);
  return new Date(Math.floor(ms / HOUR_MS) * HOUR_MS).toISOString();
}

function periodInWords(row) {
  if (!row.last_sample) return "";
  const start = startOf(row);
  if (start <= row.first_sample)
    return `The whole record, ${moment(row.first_sample)} to ${moment(row.last_sample)}.`;
  return `Only ${moment(start)} to ${moment(row.last_sample)}. Earlier damage and passages are in neither these charts nor the downloads.`;
}

const subtitleOf = (row) =>
  [
    row.asset_id && `Asset ${row.asset_id}`,
    row.location,
    `Curve ${row.curve}`,
    `${words(row.consequence)} consequence`,
    `${row.inferred ? "Inferred from the traffic weighed by" : "From"} ${row.gauges.join(", ")}`,
  ]
    .filter(Boolean)
    .join(" · ");

export async function detailPage(watch, { bridge, detail }, redraw) {
  const path = place(bridge, detail);
  const { weighs } = await watch.get(place(bridge));
  const [standing, figureTiles, life, warnings, periods, downloads] = [
    h("span"),
    h("div.tiles.figures"),
    h("div"),
    h("div"),
    h("div"),
    h("div.actions"),
  ];
  const [passageRows, eventRows, assumptions, source, changes] = [
    h("div"),
    h("div.scroll.short"),
    h("ul.plain"),
    h("p.note"),
    h("div"),
  ];
  const chart = {
    forecast: new Chart("Forecast of the share of the design life used", 270),
    history: new Chart("Measured damage and the largest range over time", 330),
    spectrum: new Chart("The measured spectrum and the S-N curve", 370),
    bands: new Chart("Shares of damage and cycles by stress range", 370),
    matrix: new Chart("Rainflow matrix"),
    week: new Chart("Damage by hour and weekday"),
    timeline: new Chart("Gaps, faults and excluded periods over time", 120),
  };
  const [subtitle, span, next, aashto] = [h("span"), h("p.note"), h("div"), h("div")];
  let [row, outlook] = [null, null];

  async function updateFigures() {
    const figures = await watch.get(path);
    const [found] = (await watch.get("fleet", { bridge, detail })).details;
    if (!found) throw new Refusal(404, "this detail is not in the site file");
    row = { ...found, ...figures };
    patch(standing, badge(row.standing), h("span.reason", row.reason));
    patch(subtitle, subtitleOf(row));
    patch(
      next,
      row.standing !== "ok" &&
        h(`p.next.${row.standing}`, h("strong", "Next: "), withCode(sentence(row.next_step))),
    );
    patch(figureTiles, tiles(row, outlook ?? row.forecast));
    drawPeriod();
  }

  async function updateHistory() {
    const history = await watch.get(`${path}/history`, { start: startOf(row) });
    await drawHistory(
      chart.history,
      history,
      row.last_sample,
      outlook?.inspections ?? [],
      period(),
    );
    chart.history.onPoint(async ({ curveNumber, pointIndex }) => {
      const step = history.start[Math.max(curveNumber ? pointIndex : pointIndex - 1, 0)];
      const margin_s = history.step_s < 60 ? 10 : 0;
      const [start, end] = [shifted(step, -margin_s), shifted(step, history.step_s + margin_s)];
      const { passages } = await watch.get(`${path}/passages`, { start, end, limit: 1 });
      if (passages.length) openPassage(bridge, detail, passages[0]);
      else toast("No passage peaks at that time.");
    });
  }

  async function updateOutlook() {
    outlook = await watch.get(`${path}/outlook`);
    const { corrections } = await watch.get(`${path}/corrections`);
    patch(life, lifeFacts(outlook));
    patch(aashto, outlook.aashto && aashtoCard(outlook.aashto));
    patch(
      warnings,
      outlook.doubts.length + outlook.warnings.length > 0 &&
        h(
          "ul.warnings",
          doubtItems(bridge, detail, outlook.doubts, row.last_sample),
          outlook.warnings.map(({ text }) =>
            h("li", badge("plan", "Warning"), h("span", sentence(text))),
          ),
        ),
    );
    patch(
      assumptions,
      outlook.assumptions.map((text) => h("li", sentence(text))),
    );
    patch(changes, changeList(bridge, detail, outlook.inspections, corrections));
    await drawForecast(chart.forecast, outlook);
  }

  async function updateRecord() {
    const [start, view] = [startOf(row), period()];
    const read = (name, query) => watch.get(`${path}/${name}`, { start, ...query });
    const { passages } = await read("passages", { limit: 8 });
    patch(passageRows, passageTable(bridge, detail, passages, view === "all" && row.max_range_mpa));
    const timeline = await read("timeline");
    patch(eventRows, eventTable(bridge, detail, timeline));
    await drawTimeline(chart.timeline, timeline);
    const spectrum = await read("spectrum");
    patch(source, `Source of ${spectrum.curve.name}: ${spectrum.curve.source}`);
    await drawSpectrum(chart.spectrum, spectrum, view);
    await drawBands(chart.bands, spectrum, view);
    await drawMatrix(chart.matrix, await read("matrix"), view);
    await drawWeek(chart.week, await watch.get(`${path}/week`));
  }

  function drawPeriod() {
    const options = Object.entries(PERIODS)
      .map(([key, [label]]) => [label, key])
      .toReversed();
    const pick = (key) => (choose({ period: key !== "all" && key }), drawPeriod());
    patch(periods, switcher("Period, up to the last sample", options, period(), pick));
    patch(span, periodInWords(row));
    patch(
      downloads,
      ["history", "spectrum", "cycles"].map((name) =>
        download(`${words(name)} CSV`, url(`${path}/${name}.csv`, { start: startOf(row) })),
      ),
    );
  }

  await updateFigures();
  const { curves } = await watch.get("choices");
  const ofRecord = [
    passageRows,
    eventRows,
    ...["timeline", "spectrum", "bands", "matrix"].map((key) => chart[key].node),
  ];
  watch.keep(updateFigures, { shows: [figureTiles] });
  watch.keep(updateOutlook, {
    restMs: 1500,
    thrift: 20,
    shows: [chart.forecast.node, life, changes],
  });
  watch.keep(updateHistory, {
    restMs: 1500,
    thrift: 10,
    shows: [chart.history.node],
    asks: period,
  });
  watch.keep(updateRecord, { restMs: 1500, thrift: 20, shows: ofRecord, asks: period });
  const givePhoto = () => openPicture(`Photo of ${detail}`, `${path}/photo`, redraw);
  const photoCard =
    (row.has_photo || may("engineer")) &&
    card(
      "Photo",
      {
        wide: true,
        tools: may("engineer") && button(row.has_photo ? "Replace" : "Add a photo", givePhoto),
      },
      row.has_photo &&
        h("div.photo", picture(`${path}/photo`, `The photo of ${detail}`, Date.now())),
    );
  const lastHour = () =>
    row.last_sample ? { start: shifted(row.last_sample, -3600), end: row.last_sample } : {};
  return {
    title: `${detail}, ${row.bridge_name}`,
    crumbs: [link(row.bridge_name, bridge)],
    content: [
      heading(
        [detail, inferredTag(row), standing],
        subtitle,
        may("planner") && button("Record an inspection", () => openInspection(bridge, detail)),
        may("engineer") && [
          button("Record a repair", () => openRepair(bridge, detail)),
          button("Exclude a period", () => openExclusion(bridge, detail, lastHour())),
        ],
      ),
      next,
      figureTiles,
      warnings,
      h(
        "div.grid.uneven",
        card("Forecast", {}, chart.forecast.node, life),
        alertsCard(watch, { bridge, detail }, () => row.stale && row.samples > 0),
      ),
      aashto,
      h("div.heading.section", h("div.actions.start", h("h2", "The record"), periods), downloads),
      span,
      h(
        "div.grid.uneven",
        card(
          "Damage over time",
          { note: "Click the chart for the worst passage at that time." },
          chart.history.node,
        ),
        card("Worst passages", {}, passageRows),
      ),
      h(
        "div.grid",
        card(
          "Spectrum and S-N curve",
          { note: "The curve has the detail's factors in it." },
          chart.spectrum.node,
        ),
        card(
          "Which ranges do the damage",
          { note: "From binned ranges. The totals come from exact ones." },
          chart.bands.node,
        ),
        card("Rainflow matrix", { note: "Of the period's last seven days." }, chart.matrix.node),
        card(
          "Damage by hour and weekday",
          { note: "The mean of the newest 52 weeks." },
          chart.week.node,
        ),
        card("Gaps and faults", { wide: true }, chart.timeline.node, eventRows),
        whatIfCard(watch, path, curves, weighs),
        card("Assumptions", {}, assumptions, source),
        card(
          "Inspections and corrections",
          {
            wide: true,
            tools: h("a", { href: `#/audit?bridge=${bridge}&detail=${detail}` }, "Audit log"),
          },
          changes,
        ),
        photoCard,
      ),
    ],
  };
}
