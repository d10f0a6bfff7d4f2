// Charts of a detail's cycles, and of its week.

import { inUnit, number, stress, unit } from "./format.js";
import { AMBER, BLUE, GREY, HEAT, INK, PALE, PAPER, axis, line, plain } from "./plot.js";

const NO_CYCLES = "No cycle reached the gate in this period.";
const DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
const middles = (edges) => edges.slice(1).map((edge, i) => inUnit((edge + edges[i]) / 2));
const colorbar = (text, more) => ({
  title: { text, side: "right", font: { size: 12 } },
  thickness: 10,
  outlinewidth: 0,
  exponentformat: "power",
  ...more,
});

export function drawSpectrum(chart, { curve, exceeded }, view) {
  const hovertemplate = `%{y:.3~r} ${unit()}, %{x:.3~s} cycles<extra></extra>`;
  const points = ({ cycles, range_mpa }) => [cycles, range_mpa.map(inUnit)];
  const [cycles, ranges] = points(curve.line);
  if (curve.cutoff_mpa) {
    cycles.push(Math.max(1e10, ...cycles));
    ranges.push(ranges.at(-1));
  }
  const traces = [
    line(
      ...points(exceeded),
      "Counted, cumulative",
      { color: BLUE, width: 2.2, shape: "vh" },
      { hovertemplate },
    ),
    line(cycles, ranges, plain(curve.name), { color: INK, width: 1.6 }, { hovertemplate }),
    {
      ...line(...points(curve.bends), "Bend"),
      mode: "markers",
      marker: { color: PAPER, size: 8, line: { color: INK, width: 2 } },
      hovertemplate,
    },
  ];
  const mark = (mpa, name, color, dash) =>
    mpa &&
    traces.push(
      line(
        [1, cycles.at(-1)],
        [mpa, mpa].map(inUnit),
        `${name}, ${stress(mpa)}`,
        { color, dash, width: 1.2 },
        { hoverinfo: "skip" },
      ),
    );
  mark(curve.limit_mpa, "Fatigue limit", AMBER, "dash");
  mark(curve.cutoff_mpa, "Cut-off", GREY, "dot");
  return chart.draw(traces, {
    view: `${view} ${unit()}`,
    showlegend: true,
    xaxis: axis("Cycles", { type: "log", dtick: 2 }),
    yaxis: axis(`Stress range, ${unit()}`, {
      type: "log",
      exponentformat: "none",
      dtick: "D2",
      minorloglabels: "complete",
    }),
  });
}

export function drawBands(chart, { bands, exceeded }, view) {
  if (!exceeded.cycles.length) return chart.blank(NO_CYCLES);
  const [x, total] = [middles(bands.edges_mpa), exceeded.cycles.at(-1)];
  const bars = (shares, name, marker) => ({
    type: "bar",
    x,
    y: shares.map((s) => 100 * s),
    name,
    marker,
    hovertemplate: "%{y:.1f} %",
  });
  const traces = [
    bars(bands.damage_share, "Share of the damage", { color: BLUE }),
    bars(
      bands.cycles.map((n) => n / total),
      "Share of the cycles",
      { color: PALE },
    ),
  ];
  return chart.draw(traces, {
    view: `${view} ${unit()}`,
    showlegend: true,
    hovermode: "x unified",
    xaxis: axis(`Stress range, ${unit()}`, { hoverformat: ".3~r" }),
    yaxis: axis("", { ticksuffix: " %" }),
  });
}

export function drawMatrix(chart, matrix, view) {
  if (!matrix.cycles.flat().some(Boolean)) return chart.blank(NO_CYCLES);
  const decades = [0, 1, 2, 3, 4, 5, 6, 7];
  const trace = {
    type: "heatmap",
    x: matrix.range_edges_mpa.map(inUnit),
    y: matrix.mean_edges_mpa.map(inUnit),
    z: matrix.cycles.map((row) => row.map((n) => (n ? Math.log10(n) : null))),
    customdata: matrix.cycles,
    colorscale: HEAT,
    hoverongaps: false,
    xgap: 1,
    ygap: 1,
    colorbar: colorbar("Cycles", {
      tickvals: decades,
      ticktext: decades.map((d) => (10 ** d).toLocaleString("en")),
    }),
    hovertemplate: "%{customdata:,} cycles<extra></extra>",
  };
  const [xaxis, yaxis] = [
    axis(`Stress range, ${unit()}`),
    axis(`Mean, from the median, ${unit()}`),
  ];
  return chart.draw([trace], { view: `${view} ${unit()}`, xaxis, yaxis });
}

export function drawWeek(chart, { damage_per_hour: z, timezone }) {
  if (z.flat().every((value) => value === null))
    return chart.blank("Nothing has been measured yet.");
  const trace = {
    type: "heatmap",
    y: DAYS,
    z,
    text: z.map((day) => day.map((value) => number(value, 2))),
    zmin: 0,
    zmax: Math.max(...z.flat()) || 1,
    colorscale: HEAT,
    hoverongaps: false,
    xgap: 2,
    ygap: 2,
    colorbar: colorbar("Damage an hour"),
    hovertemplate: "%{y} %{x}:00, %{text}<extra></extra>",
  };
  const xaxis = axis(`Hour, ${plain(timezone)}`, { dtick: 3, showgrid: false });
  return chart.draw([trace], {
    xaxis,
    yaxis: axis("", { autorange: "reversed", showgrid: false }),
  });
}
