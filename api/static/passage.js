// The passage behind a number: the raw readings of the bridge's gauges, and the counted points.

import { drawPoints, drawTrace } from "./charts.js";
import { openExclusion } from "./corrections.js";
import { openDialog } from "./dialog.js";
import { h } from "./dom.js";
import { moment, shifted, stress, words } from "./format.js";
import { get, may, place } from "./net.js";
import { button, facts, link } from "./parts.js";
import { Chart, releaseCharts } from "./plot.js";

const MARGIN_S = 5;
const FROM_PEAK_S = 180;
const MOST_GAUGES = 8;

export const passageSize = ({ clipped, range_mpa }) =>
  (clipped ? "at least " : "") + stress(range_mpa);
export const passageNote = ({ clipped, incomplete }) =>
  clipped ? "Clipped at the amplifier's rail" : incomplete ? "Partly missing or faulty" : "";

export const isUncounted = ({ evidence }) => "uncounted_source" in evidence;

/** No record holds it, so it has no turning points and cannot be excluded. */
export async function openUncountedPassage({ id, bridge, detail, evidence }) {
  const [passage] = evidence.passages;
  const raw = new Chart("Raw readings of the gauges during the passage", 270);
  const body = [
    facts([
      ["Detail", link(detail, bridge, detail)],
      ["Stamped", moment(passage.time)],
      ["Stress range", passageSize(passage)],
    ]),
    h("p.note", "These readings conflict or are set aside, so they are not in the damage."),
    [h("h3", "Raw readings"), raw.node],
  ];
  const dialog = openDialog("Passage, not counted", body, { wide: true });
  dialog.addEventListener("close", () => releaseCharts(dialog));
  try {
    const trace = await get(`alerts/${id}/passage`);
    await drawTrace(raw, trace, "The raw readings are no longer kept.");
  } catch (error) {
    raw.blank(error.message);
  }
}

/** The detail's own gauges come first, then the bridge's others. */
async function traceOf(bridge, detail, start, end) {
  const [{ gauges }, { details }] = await Promise.all([
    get(place(bridge)),
    get("fleet", { bridge, detail }),
  ]);
  const all = new Set([...details.flatMap((row) => row.gauges), ...gauges]);
  return get(`${place(bridge)}/trace`, { start, end, gauge: [...all].slice(0, MOST_GAUGES) });
}

/** The readings around a fault, with the samples that screening removed. */
export async function openFault(bridge, detail, fault) {
  const start = shifted(fault.start, -MARGIN_S);
  const end = shifted([fault.end, shifted(fault.start, FROM_PEAK_S)].sort()[0], MARGIN_S);
  const raw = new Chart("Raw readings of the gauges around the fault", 270);
  const body = [
    facts([
      ["Detail", link(detail, bridge, detail)],
      ["Kind", words(fault.kind)],
      ["From", moment(fault.start)],
    ]),
    [h("h3", "Raw readings"), raw.node],
  ];
  const dialog = openDialog("Fault", body, { wide: true });
  dialog.addEventListener("close", () => releaseCharts(dialog));
  try {
    const trace = await traceOf(bridge, detail, start, end);
    await drawTrace(raw, trace, "The raw readings are no longer kept.");
  } catch (error) {
    raw.blank(error.message);
  }
}

export async function openPassage(bridge, detail, passage) {
  const start = shifted([passage.start, shifted(passage.time, -FROM_PEAK_S)].sort()[1], -MARGIN_S);
  const end = shifted([passage.end, shifted(passage.time, FROM_PEAK_S)].sort()[0], MARGIN_S);
  const raw = new Chart("Raw readings of the gauges during the passage", 270);
  const counted = new Chart("The detail's counted turning points", 170);
  const exclude = () => {
    dialog.close();
    openExclusion(bridge, detail, { start: passage.start, end: shifted(passage.end, 1) });
  };
  const body = [
    facts([
      ["Detail", link(detail, bridge, detail)],
      ["Peak at", moment(passage.time)],
      ["Stress range", passageSize(passage)],
      passageNote(passage) && ["Note", passageNote(passage)],
    ]),
    [h("h3", "Raw readings"), raw.node, h("h3", "Turning points that were counted"), counted.node],
    may("engineer") && h("div.actions", button("Not a real load? Exclude it", exclude)),
  ];
  const dialog = openDialog("Passage", body, { wide: true });
  dialog.addEventListener("close", () => releaseCharts(dialog));
  try {
    const trace = await traceOf(bridge, detail, start, end);
    await drawTrace(raw, trace, "The raw readings are no longer kept. The turning points are.");
    await drawPoints(counted, await get(`${place(bridge, detail)}/points`, { start, end }), end);
  } catch (error) {
    [raw, counted].forEach((chart) => chart.blank(error.message));
  }
}
