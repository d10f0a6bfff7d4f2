// plotly.js, loaded at the first chart, with the dashboard's look.

import { h, loadScript } from "./dom.js";
import { wallClock } from "./zone.js";

export const DASHES = ["solid", "dash", "dot", "dashdot", "longdash"];
export let INK, BLUE, RED, AMBER, GREY, PALE, PAPER, LINE, SERIES, HEAT;

/** plotly.js cannot read the style sheet's colours, so each page takes them as it is built. */
export function takeColours() {
  const style = getComputedStyle(document.documentElement);
  const colours = (...names) => names.map((name) => style.getPropertyValue(`--${name}`));
  [INK, BLUE, RED, AMBER, GREY, PALE, PAPER, LINE] = colours(
    "ink",
    "blue",
    "red",
    "amber",
    "soft",
    "pale",
    "paper",
    "line",
  );
  SERIES = colours("blue", "orange", "green", "violet", "soft", "pink", "olive", "ink");
  HEAT = colours("heat-low", "heat", "heat-high").map((colour, at) => [at / 2, colour]);
}

const TOUCH = matchMedia("(pointer: coarse)").matches;
const LONGEST_NAME = 28;

/** plotly.js knows no time zones, so it is given what the clock shows. */
function inTheZone(traces, layout) {
  if (layout.xaxis?.type !== "date") return [traces, layout];
  const shown = (time) => (typeof time === "string" ? wallClock(time) : time);
  const moved = (item) => ({ ...item, x: shown(item.x), x0: shown(item.x0), x1: shown(item.x1) });
  const { xaxis, shapes = [], annotations = [] } = layout;
  return [
    traces.map((trace) => ({ ...trace, x: trace.x.map(shown) })),
    {
      ...layout,
      xaxis: xaxis.range ? { ...xaxis, range: xaxis.range.map(shown) } : xaxis,
      shapes: shapes.map(moved),
      annotations: annotations.map(moved),
    },
  ];
}

/** A long name in the legend would squeeze the chart. */
export const shortened = (name) =>
  name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME - 9)}…${name.slice(-8)}` : name;

/** plotly.js reads tags in names. */
export const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
export const axis = (text, more = {}) => ({
  automargin: true,
  gridcolor: LINE,
  linecolor: PALE,
  zeroline: false,
  exponentformat: "power",
  fixedrange: TOUCH,
  title: { text, standoff: 8, font: { size: 12 } },
  ...more,
});

export const line = (x, y, name, style, more) => ({
  x,
  y,
  name,
  mode: "lines",
  line: style,
  ...more,
});

export class Chart {
  #plot = h("div.plot");
  #message = h("p.empty", "Loading…");
  #drawn = null;

  constructor(label, height = 280) {
    const attributes = { role: "img", "aria-label": label, style: `height:${height}px` };
    this.node = h("div.chart", attributes, this.#plot, this.#message);
  }

  blank(message) {
    this.#message.textContent = message;
    this.node.classList.remove("drawn");
  }

  /** A zoom lasts until `view` changes. */
  async draw(traces, { view = "", ...layout }) {
    await loadScript("plotly.min.js");
    if (!this.node.isConnected) return;
    this.node.classList.add("drawn");
    const whole = {
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: GREY },
      margin: { l: 8, r: 12, t: 8, b: 8 },
      legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
      hoverlabel: { bgcolor: PAPER, bordercolor: PALE, font: { color: INK }, namelength: -1 },
      paper_bgcolor: PAPER,
      plot_bgcolor: PAPER,
      showlegend: false,
      uirevision: `view ${view}`,
      ...layout,
    };
    const drawn = JSON.stringify([traces, whole]);
    if (drawn === this.#drawn) return;
    this.#drawn = drawn;
    await Plotly.react(this.#plot, ...inTheZone(traces, whole), {
      displayModeBar: false,
      responsive: true,
    });
  }

  onPoint(handle) {
    this.#plot.removeAllListeners?.("plotly_click");
    this.#plot.on?.("plotly_click", ({ points }) => handle(points[0]));
  }
}

export function releaseCharts(root) {
  root.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
}
