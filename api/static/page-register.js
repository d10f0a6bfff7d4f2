// The register: bridges, gauges and details, to and from a spreadsheet.

import { choice, field, openForm } from "./dialog.js";
import { h, patch } from "./dom.js";
import { NOTHING, count } from "./format.js";
import { Refusal, may, seesAll, upload, url } from "./net.js";
import { Pager, button, card, heading, link, saver, table } from "./parts.js";

const LARGEST_BYTES = 32 * 2 ** 20;
const MARKS = [
  ["From the file", ""],
  ["Point: 1,500.25", "point"],
  ["Comma: 1.500,25", "comma"],
];
const COLUMNS = [
  ["Bridge", ({ id, name }) => [h("strong", link(name, id)), h("small", id)], "lead"],
  ["Asset id", ({ asset_id: id }) => id || NOTHING],
  ["Built", ({ year_built: year }) => year ?? NOTHING],
  [
    "Latitude, longitude",
    (one) =>
      one.latitude === null ? NOTHING : `${one.latitude.toFixed(5)}, ${one.longitude.toFixed(5)}`,
    "double",
  ],
  ["Drawing", ({ drawing }) => drawing ?? NOTHING],
  ["Gauges", ({ gauges }) => gauges.length, "number"],
  ["Details", ({ details }) => details.length, "number"],
];

const lines = (title, texts) =>
  texts.length > 0 && [
    h("h3", title),
    h(
      "ul.plain",
      texts.map((text) => h("li", text)),
    ),
  ];

function openImport() {
  let digest;
  const ask = ({ file, ...values }, query) => {
    if (file.size > LARGEST_BYTES) throw new Error("Spreadsheet: it may hold 32 MB at most.");
    return upload("register", file, { name: file.name, ...values, ...query });
  };
  openForm({
    title: "Import a spreadsheet",
    intro:
      "Its rows are added to the site file, which keeps its comments. A blank cell changes nothing, and nothing is removed.",
    fields: [
      h(
        "div.pair",
        field("Spreadsheet", "file", {
          type: "file",
          accept: ".xlsx,.csv,.tsv,.txt",
          required: true,
        }),
        choice("Decimal mark", "decimal", MARKS),
      ),
    ],
    verb: "Import",
    wide: true,
    preview: async (values) => {
      const change = await ask(values, { trial: true });
      digest = change.digest;
      return h(
        "div.effect",
        h("p", h("strong", change.summary)),
        change.notes.map((text) => h("p.note", text)),
        h(
          "div.each",
          { tabindex: 0 },
          lines("Changed", change.changed),
          lines("New", change.added),
        ),
      );
    },
    act: async (values) => (await ask(values, { digest })).summary,
  });
}

export function registerPage(watch) {
  if (!may("engineer") || !seesAll())
    throw new Refusal(403, "the register needs an engineer's token for all bridges");
  const [rows, summary, pager] = [h("div"), h("span"), new Pager(50)];
  watch.keep(
    async () => {
      const [{ bridges }, { offset, limit }] = [await watch.get("bridges"), pager.query];
      const sum = (key) => bridges.reduce((total, one) => total + one[key].length, 0);
      patch(
        summary,
        `${count(bridges.length, "bridge")}, ${count(sum("gauges"), "gauge")} and ${count(sum("details"), "detail")}.`,
      );
      patch(
        rows,
        table(COLUMNS, bridges.slice(offset, offset + limit), ({ id }) => ({ "data-key": id })),
      );
      pager.show(bridges.length);
    },
    { restMs: 5000, shows: [rows], asks: () => pager.query },
  );
  return {
    title: "Register",
    content: [
      heading(
        "Register",
        [summary, " To add or change some, download the spreadsheet, fill it in and import it."],
        saver("Download the spreadsheet", () => url("register.xlsx")),
        saver("CSV", () => url("register.csv")),
        button("Import a spreadsheet", openImport, "primary"),
      ),
      card("Bridges", {}, rows, pager.node),
    ],
  };
}
