// plotly.js, loaded at the first chart, with the dashboard's look.

import { h } from "./dom.js";
import { NotLoaded } from "./net.js";

export const INK = "#16232f";
export const BLUE = "#0c6b9c";
export const RED = "#b42318";
export const AMBER = "#a85a08";
export const GREY = "#566573";
export const SERIES = [BLUE, "#c2570c", "#1a7f5a", "#7a4fb3", GREY, "#b0306b", "#8a7a00", INK];
export const DASHES = ["solid", "dash", "dot", "dashdot", "longdash"];
export const HEAT = [
  [0, "#e3f0f7"],
  [0.5, "#4f9fc6"],
  [1, "#0a3450"],
];

const TOUCH = matchMedia("(pointer: coarse)").matches;
const AXIS = {
  automargin: true,
  gridcolor: "#e9edf1",
  linecolor: "#c5ced6",
  zeroline: false,
  exponentformat: "power",
  fixedrange: TOUCH,
};

let loading;
const library = () =>
  (loading ??= new Promise((resolve, reject) => {
    const onerror = () => {
      loading = null;
      reject(new NotLoaded("The chart library could not be loaded."));
    };
    document.head.append(h("script", { src: "static/plotly.min.js", onload: resolve, onerror }));
  }));

/** plotly.js reads tags in names. */
export const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
export const axis = (text, more = {}) => ({
  ...AXIS,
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
    await library();
    if (!this.node.isConnected) return;
    this.node.classList.add("drawn");
    const whole = {
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: GREY },
      margin: { l: 8, r: 12, t: 8, b: 8 },
      legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
      hoverlabel: { bgcolor: "#fff", bordercolor: "#c5ced6", font: { color: INK }, namelength: -1 },
      showlegend: false,
      uirevision: `view ${view}`,
      ...layout,
    };
    const drawn = JSON.stringify([traces, whole]);
    if (drawn === this.#drawn) return;
    this.#drawn = drawn;
    await Plotly.react(this.#plot, traces, whole, { displayModeBar: false, responsive: true });
  }

  onPoint(handle) {
    this.#plot.removeAllListeners?.("plotly_click");
    this.#plot.on?.("plotly_click", ({ points }) => handle(points[0]));
  }
}

export function releaseCharts(root) {
  root.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
}
