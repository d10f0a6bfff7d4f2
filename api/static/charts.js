// Charts along time.

import { inUnit, shifted, unit, words } from "./format.js";
import {
  AMBER,
  BLUE,
  DASHES,
  GREY,
  INK,
  RED,
  SERIES,
  axis,
  line,
  plain,
  shortened,
} from "./plot.js";

const NO_DATA = "Nothing was measured in this period.";
const TRACE_MARGIN = { l: 56, r: 12, t: 8, b: 8 };
const timeAxis = (more) => axis("", { type: "date", ...more });

/** Damage is known at each step's end, and the last step ends at the last sample. */
function damageLine(history, lastSample) {
  const ends = history.start.map((start) => shifted(start, history.step_s));
  const x = [history.start[0], ...ends.map((end) => (end < lastSample ? end : lastSample))];
  return [x, [(history.damage[0] ?? 0) - history.added_damage[0], ...history.damage]];
}

export function drawWorst(chart, entries) {
  const traces = entries
    .filter(({ history }) => history.start.length)
    .map(({ row, history }, i) => {
      const [x, damage] = damageLine(history, row.last_sample);
      const added = damage.map((value) => (value === null ? null : value - damage[0]));
      const name = plain(`${shortened(row.detail)} · ${shortened(row.bridge)}`);
      return line(
        x,
        added,
        name,
        { color: SERIES[i], dash: DASHES[i], width: i ? 1.6 : 2.6 },
        { hovertemplate: "%{y:.3~g}" },
      );
    });
  if (!traces.length) return chart.blank("Nothing has been measured yet.");
  const yaxis = axis("Damage added", { rangemode: "tozero" });
  return chart.draw(traces, { showlegend: true, hovermode: "x unified", xaxis: timeAxis(), yaxis });
}

export function drawHistory(chart, history, lastSample, inspections, view) {
  if (!history.start.length) return chart.blank(NO_DATA);
  const [x, y] = damageLine(history, lastSample);
  const ranges = history.max_range_mpa.map((mpa, i) =>
    history.damage[i] === null ? null : inUnit(mpa),
  );
  const traces = [
    line(
      x,
      y,
      "Damage",
      { color: BLUE, width: 2.2 },
      { hovertemplate: "%{y:.4~g}<extra></extra>" },
    ),
    {
      type: "bar",
      x: history.start,
      y: ranges,
      yaxis: "y2",
      offset: 0,
      width: 1000 * history.step_s,
      marker: { color: BLUE, opacity: 0.5 },
      hovertemplate: `%{x}<br>Largest range %{y:.1f} ${unit()}<br>Click for its passage<extra></extra>`,
    },
  ];
  // A step of seconds seldom holds both ends of a range.
  const withRanges = history.step_s >= 60;
  return chart.draw(withRanges ? traces : traces.slice(0, 1), {
    view,
    hovermode: "x",
    xaxis: timeAxis({ anchor: withRanges ? "y2" : "y" }),
    yaxis: axis("Counted damage", { domain: [withRanges ? 0.33 : 0, 1] }),
    yaxis2: axis(`Range, ${unit()}`, { domain: [0, 0.25], nticks: 3, visible: withRanges }),
    ...inspectionMarks(inspections.filter(({ at }) => at >= x[0] && at <= x.at(-1))),
  });
}

const inspectionMarks = (inspections) => ({
  shapes: inspections.map(({ at }) => ({
    type: "line",
    yref: "paper",
    y0: 0,
    y1: 1,
    x0: at,
    x1: at,
    line: { color: INK, width: 1, dash: "dot" },
  })),
  annotations: inspections.map(({ at, crack_depth_mm: depth }) => ({
    x: at,
    yref: "paper",
    y: 1,
    yanchor: "top",
    xanchor: "left",
    showarrow: false,
    font: { size: 11, color: INK },
    text: depth === null ? "Inspected" : "Crack found",
  })),
});

export function drawForecast(
  chart,
  { chart: ahead, inspections, next_inspection: due, upper_bound },
) {
  if (!ahead) return chart.blank("A forecast needs a full day of usable data.");
  // A short life would otherwise be squeezed into the chart's first corner.
  const offChart = ahead.life_used_low.findIndex(
    (share) => share > 1.5 * Math.max(1, ahead.life_used[0]),
  );
  const at = offChart < 0 ? ahead.at : ahead.at.slice(0, offChart + 1);
  const percents = (shares) => shares.slice(0, at.length).map((share) => 100 * share);
  const edge = { hoverinfo: "skip" };
  const name = upper_bound ? "Design life used, at least" : "Design life used";
  const traces = [
    line(at, percents(ahead.life_used_low), "", { width: 0 }, { ...edge, showlegend: false }),
    line(
      at,
      percents(ahead.life_used_high),
      "90 % band of the rate",
      { width: 0 },
      { ...edge, fill: "tonexty", fillcolor: "rgba(50,145,200,0.2)" },
    ),
    line(
      at,
      percents(ahead.life_used),
      name,
      { color: BLUE, width: 2.2 },
      {
        customdata: ahead.beta,
        hovertemplate: "%{x|%Y-%m}: %{y:.1f} %, β %{customdata:.1f}<extra></extra>",
      },
    ),
  ];
  const marks = inspectionMarks([
    ...inspections,
    ...(due && due <= at.at(-1) ? [{ at: due }] : []),
  ]);
  if (marks.annotations.length > inspections.length)
    marks.annotations.at(-1).text = "Inspection due";
  marks.shapes.push({
    type: "line",
    xref: "paper",
    x0: 0,
    x1: 1,
    y0: 100,
    y1: 100,
    line: { color: RED, width: 1, dash: "dash" },
  });
  marks.annotations.push({
    xref: "paper",
    x: 1,
    y: 100,
    xanchor: "right",
    yanchor: "bottom",
    showarrow: false,
    font: { size: 11, color: RED },
    text: "End of the design life",
  });
  const top = Math.max(
    115,
    150 * ahead.life_used[0],
    Math.min(100 * ahead.life_used_high.at(-1), 150),
  );
  return chart.draw(traces, {
    showlegend: true,
    xaxis: timeAxis(),
    yaxis: axis("Share of the design life", { range: [0, top], ticksuffix: " %" }),
    ...marks,
  });
}

export function drawTimeline(chart, { start, end, events }) {
  if (start === end) return chart.blank(NO_DATA);
  const lanes = { gap: ["Gaps", GREY], fault: ["Faults", AMBER], excluded: ["Excluded", INK] };
  const traces = Object.entries(lanes).map(([lane, [name, color]]) => {
    const own = events.filter(({ kind }) => (kind in lanes ? kind : "fault") === lane);
    return {
      ...line(
        own.flatMap((e) => [e.start, e.end, null]),
        own.flatMap(() => [name, name, null]),
        name,
        { color, width: 14 },
      ),
      mode: "lines+markers",
      marker: { symbol: "line-ns", size: 11, line: { color, width: 2 } },
      text: own.flatMap(({ kind }) => Array(3).fill(words(kind))),
      hovertemplate: "%{text}, %{x}<extra></extra>",
    };
  });
  const categoryarray = Object.values(lanes).map(([name]) => name);
  const names = { x: [start, start, start], y: categoryarray, opacity: 0, hoverinfo: "skip" };
  const yaxis = axis("", { type: "category", categoryarray, range: [2.5, -0.5], fixedrange: true });
  return chart.draw([names, ...traces], { xaxis: timeAxis({ range: [start, end] }), yaxis });
}

/** Each gauge from its own median, since a gauge's zero says nothing. */
export function drawTrace(chart, { start, signals }, whenEmpty) {
  if (!signals.length) return chart.blank(whenEmpty);
  const isStress = (signal) => signal.unit === "MPa";
  const unitOf = (signal) => (isStress(signal) ? unit() : signal.unit);
  const units = [...new Set(signals.map(unitOf))];
  // Beside microstrain, a gauge in mV/V would look dead. So each further unit has a hidden axis.
  const [first = units[0], ...further] = units.filter((one) => !one.startsWith("deg"));
  const hidden = { overlaying: "y", visible: false };
  const traces = signals.map((signal, i) => {
    const sorted = signal.readings.filter((value) => value !== null).sort((a, b) => a - b);
    const [median, scale] = [sorted[sorted.length >> 1], isStress(signal) ? inUnit(1) : 1];
    const y = signal.readings.map((value) => (value === null ? null : scale * (value - median)));
    const place = further.indexOf(unitOf(signal));
    const note = units.length > 1 ? ` (${unitOf(signal)}${place < 0 ? "" : ", own scale"})` : "";
    const x = signal.seconds.map((seconds) => shifted(start, seconds));
    return line(
      x,
      y,
      shortened(signal.gauge) + note,
      { color: SERIES[i % SERIES.length], width: 1.3 },
      { hovertemplate: "%{y:.4~r}", yaxis: place < 0 ? "y" : `y${place + 2}` },
    );
  });
  const yaxis = axis(`${first === "microstrain" ? words(first) : first}, from the median`);
  // A quiet gauge should look quiet, and not fill the chart with its noise.
  if (units.join() === "microstrain") yaxis.autorangeoptions = { include: [-10, 50] };
  return chart.draw(traces, {
    showlegend: true,
    hovermode: "x unified",
    xaxis: timeAxis(),
    yaxis,
    ...Object.fromEntries(further.map((_, place) => [`yaxis${place + 2}`, { ...hidden }])),
    margin: TRACE_MARGIN,
  });
}

export function drawPoints(chart, { start, seconds, stress_mpa }, end) {
  if (!seconds.length)
    return chart.blank("No points are counted here: the time is excluded, screened or missing.");
  const lowest = stress_mpa.reduce((a, b) => Math.min(a, b));
  const x = seconds.map((second) => shifted(start, second));
  const y = stress_mpa.map((mpa) => inUnit(mpa - lowest));
  // No line joins them: it would show a stress between two points that was never there.
  const trace = {
    ...line(x, y, "", { color: BLUE }),
    mode: "markers",
    marker: { size: 7, color: BLUE },
    hovertemplate: `%{y:.1f} ${unit()}<extra></extra>`,
  };
  return chart.draw([trace], {
    xaxis: timeAxis({ range: [start, end] }),
    yaxis: axis(`Stress, ${unit()}`),
    margin: TRACE_MARGIN,
  });
}
