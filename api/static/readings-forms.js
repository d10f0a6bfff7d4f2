// The forms that correct a bridge's readings, and the one that mends what an alert names.

import { checks, choice, field, openForm, reasonField, tick, timeField } from "./dialog.js";
import { h } from "./dom.js";
import { capital, number, percent, sentence, withCode } from "./format.js";
import { place, send, upload } from "./net.js";

const FIGURES = [
  ["Total damage", "total_damage", number],
  ["Measured damage", "damage", number],
  ["Coverage", "coverage", percent],
  ["Design life left", "design_life", (text) => text],
];
const REVERSIBLE = "The raw readings stay as they came, so it can be undone.";

const tableOf = ({ detail, before, after }) =>
  h(
    "table.fixed.tight",
    { "aria-label": detail },
    h("thead", h("tr", h("th.subject", detail), h("th", "Now"), h("th", "Afterwards"))),
    h(
      "tbody",
      FIGURES.map(([name, key, show]) =>
        h("tr", h("th", name), h("td", show(before[key])), h("td", show(after[key]))),
      ),
    ),
  );

const effectOf = ({ description, details, notes }) =>
  h(
    "div.effect",
    h("p", capital(sentence(description))),
    notes.map((note) => h("p.note", withCode(sentence(note)))),
    h("div.each", { tabindex: 0, role: "group", "aria-label": "Details" }, details.map(tableOf)),
  );

/** `ask` sends the form's values, with a query. */
function openChange({ ask, done, fields = [], ...form }) {
  openForm({
    ...form,
    fields: [...fields, reasonField()],
    preview: async (values) => effectOf(await ask(values, { trial: true })),
    act: async (values) => {
      const { finished } = await ask(values, {});
      return finished ? done : "It has begun. The bridge's page shows how far it is.";
    },
  });
}

const correcting = (bridge, fixed) => (values, query) =>
  send(`${place(bridge)}/corrections`, { ...fixed, ...values }, query);
const period = (required = true) =>
  h("div.pair", timeField("From", "start", null, required), timeField("To", "end", null, required));
const amount = (label, name, placeholder, required = true) =>
  field(label, name, { type: "number", step: "any", placeholder, required });

export const openScale = ({ id, gauges }) =>
  openChange({
    title: "Scale readings",
    intro: `For a wrong gauge factor, unit or sign. ${REVERSIBLE}`,
    fields: [checks("Gauges", "gauges", gauges), period(), amount("Multiply by", "factor")],
    verb: "Scale",
    done: "The readings are scaled.",
    ask: correcting(id, { kind: "scale", gauges: [] }),
  });

export const openShift = ({ id, gauges }) =>
  openChange({
    title: "Shift readings in time",
    intro: `For a wrong clock or time zone. Give the period as it was stamped. ${REVERSIBLE}`,
    fields: [
      checks("Gauges, if not all", "gauges", gauges),
      period(),
      amount("Seconds to add", "seconds", "-3600 is an hour earlier"),
    ],
    verb: "Shift",
    done: "The readings are shifted.",
    ask: correcting(id, { kind: "shift" }),
  });

export function openSwap({ id, gauges }) {
  const [options, ask] = [gauges.map((gauge) => [gauge, gauge]), correcting(id, { kind: "swap" })];
  openChange({
    title: "Swap two channels",
    intro: `Each gauge gets the other's readings. ${REVERSIBLE}`,
    fields: [
      h(
        "div.pair",
        choice("One gauge", "one", options, gauges[0]),
        choice("The other", "other", options, gauges[1]),
      ),
      period(),
    ],
    verb: "Swap",
    done: "The channels are swapped.",
    ask: ({ one, other, ...values }, query) => ask({ gauges: [one, other], ...values }, query),
  });
}

export const openRecount = ({ id, details }) =>
  openChange({
    title: "Recount from the archive",
    intro:
      "Counts the past again with today's details, weights, filters, screening and gate. With no times, all of it. Showing the effect takes as long as the recount.",
    fields: [
      checks("Details, if not all", "details", details),
      period(false),
      tick("Use today's gauges, units and calibration too", "rewrite_past"),
    ],
    verb: "Recount",
    done: "The recount is finished.",
    ask: (values, query) => send(`${place(id)}/recounts`, values, query),
  });

function readingOptions() {
  const text = (label, name, placeholder) => field(label, name, { placeholder });
  const oneOf = (label, name, options) => choice(label, name, [["From the file", ""], ...options]);
  return [
    h(
      "div.pair",
      text("Time zone", "timezone", "The bridge's, or Europe/Oslo"),
      text("Unit", "unit", "The header's, or the gauge's"),
    ),
    field("Map of columns, one a line", "map", { rows: 2, placeholder: "2=g1" }, "textarea"),
    h(
      "details",
      h("summary", "More about the file"),
      h(
        "div.pair",
        text("Start, if it has no dates", "start", "2026-05-01T12:00:00Z"),
        amount("Rate in Hz, if it has no times", "rate", null, false),
        text("Time column", "time_column", "A name, a position, or none"),
        text("Time unit", "time_unit", "s"),
        oneOf("Date order", "date_order", [
          ["Day, month, year", "dmy"],
          ["Month, day, year", "mdy"],
          ["Year, month, day", "ymd"],
        ]),
        oneOf("Decimal mark", "decimal", [
          ["Point", "point"],
          ["Comma", "comma"],
        ]),
        text("Sheet or group", "sheet"),
        tick("Skip bad lines", "skip_bad_lines"),
      ),
    ),
  ];
}

const LARGEST_UPLOAD_BYTES = 2 ** 28;

export const openReplace = ({ id }) =>
  openChange({
    title: "Replace readings from a file",
    intro:
      "The file takes the place of what the ledger holds for its time and gauges. A message that names a flag, such as --map, means the field of that name.",
    fields: [field("Logger file", "file", { type: "file", required: true }), readingOptions()],
    verb: "Replace",
    done: "The readings are replaced.",
    ask: ({ file, map = "", ...values }, query) => {
      if (!file?.name) throw new Error("Choose a file.");
      // A browser that is still sending would report the refusal as a lost connection.
      if (file.size > LARGEST_UPLOAD_BYTES)
        throw new Error("The file is over 256 MiB. Use spanlife import --replace.");
      const pairs = map.split("\n").map((line) => line.trim());
      const options = { name: file.name, map: pairs, ...values, ...query };
      return upload(`${place(id)}/imports/replace`, file, options);
    },
  });

export const openUndo = (bridge, entry, { title, verb = "Undo", done }) =>
  openChange({
    title,
    verb,
    done,
    ask: (values, query) => send(`${place(bridge)}/corrections/${entry}/undo`, values, query),
  });

export const openUndoOfImport = (bridge, entry) =>
  openUndo(bridge, entry, { title: `Undo import ${entry}`, done: "The import is undone." });

const openMending = ({ id, bridge, summary }, title, advice = "") =>
  openChange({
    title,
    intro: `${sentence(summary)} ${advice}`,
    verb: "Mend",
    done: "The readings now count.",
    ask: correcting(bridge, { kind: "clock-step", alert: id }),
  });

/** The label and the action of the button that mends an alert's cause, if there is one. */
export function remedyOf(alert) {
  const { kind, bridge, evidence } = alert;
  if (!bridge || !["clock", "conflict", "storage-fault"].includes(kind)) return null;
  if (evidence.import > 0)
    return ["Undo the import", () => openUndoOfImport(bridge, evidence.import)];
  if (kind === "clock" || "step_s" in evidence)
    return ["Mend the clock", () => openMending(alert, "Mend the clock")];
  if (evidence.cause === "rate") {
    const advice = "First set rate_hz in the site file, and reload it on the Service page.";
    return ["Mend the rate", () => openMending(alert, "Mend the rate", advice)];
  }
  // The remedy for these is to undo one of the bridge's corrections.
  if (evidence.cause === "correction") return null;
  return ["Replace from a file", () => openReplace({ id: bridge })];
}
