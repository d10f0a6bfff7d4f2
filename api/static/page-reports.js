// Make a report, issue it, and find those that were issued.

import { chosen, note } from "./address.js";
import { choice, explain, field, openForm, tick, timeField, valuesOf } from "./dialog.js";
import { h, patch } from "./dom.js";
import { NOTHING, moment, unit } from "./format.js";
import { may, save, send, session, url } from "./net.js";
import { card, download, empty, heading, table } from "./parts.js";
import { zone } from "./zone.js";

const KEPT_IN_THE_ADDRESS = ["bridge", "paper", "prepared_by", "checked_by", "revision", "summary"];
const COLUMNS = [
  [
    "Report",
    ({ title, pdf_sha256: digest }) => [
      h("strong", title),
      h("small", `SHA-256 of the PDF: ${digest}`),
    ],
    "lead",
  ],
  ["Revision", ({ revision }) => revision],
  ["Issued", ({ issued_at: at }) => moment(at), "whole double"],
  ["Prepared by", ({ prepared_by: name }) => name],
  ["Checked by", ({ checked_by: name }) => name || NOTHING],
  [
    "",
    ({ id }) => [
      download("PDF", url(`reports/${id}.pdf`)),
      " ",
      download("HTML", url(`reports/${id}.html`)),
    ],
    "number broad",
  ],
];

export async function reportsPage(watch) {
  const { bridges } = await watch.get("bridges");
  const [list, status, problem] = [
    h("div"),
    h("div", { role: "status" }),
    h("p.problem", { role: "alert" }),
  ];
  const text = (label, name, more) =>
    field(label, name, { maxlength: 100, value: chosen(name), ...more });
  const query = () => ({ ...valuesOf(form), timezone: zone() });

  async function draft(suffix) {
    if (form.getAttribute("aria-busy")) return;
    form.setAttribute("aria-busy", "true");
    patch(problem);
    patch(status, h("p.note", "Making the report. A large one takes a minute or more."));
    try {
      await save(url(`report.${suffix}`, query()));
      patch(status, h("p.note", "The draft is downloaded. It is not kept."));
    } catch (error) {
      patch(status);
      patch(problem, explain(error, form));
    }
    form.removeAttribute("aria-busy");
  }

  function issue() {
    patch(status);
    patch(
      problem,
      !form.elements.prepared_by.value.trim() &&
        "Prepared by: an issued report names who prepared it.",
    );
    if (problem.textContent) return form.elements.prepared_by.focus();
    openForm({
      title: "Issue the report",
      intro:
        "It gets a revision, and is kept exactly as it is now. It cannot be changed or removed.",
      verb: "Issue",
      act: async (body) => {
        const { id, revision, warnings } = await send("reports", body, query());
        patch(
          status,
          h(
            "p",
            `Revision ${revision} is issued. `,
            download("Download the PDF to sign", url(`reports/${id}.pdf`)),
          ),
          warnings.map((one) => h("p.problem", one)),
        );
        return `Revision ${revision} is issued.`;
      },
    });
  }

  const action = (label, onclick, kind = "plain") =>
    h(`button.${kind}`, { type: "button", onclick }, label);
  const oninput = ({ target: { name, type, checked, value } }) =>
    KEPT_IN_THE_ADDRESS.includes(name) && note({ [name]: type === "checkbox" ? checked : value });
  const form = h(
    "form",
    { oninput, onsubmit: (event) => event.preventDefault() },
    h(
      "div.pair",
      choice(
        "Of",
        "bridge",
        [["All bridges", ""], ...bridges.map(({ id, name }) => [name, id])],
        chosen("bridge"),
      ),
      choice(
        "Stress in",
        "unit",
        [
          ["MPa", "MPa"],
          ["ksi", "ksi"],
        ],
        unit(),
      ),
      choice(
        "Paper",
        "paper",
        [
          ["A4", "a4"],
          ["US Letter", "letter"],
        ],
        chosen("paper", session.owner.paper),
      ),
    ),
    h(
      "div.pair",
      text("Prepared by", "prepared_by"),
      text("Checked by", "checked_by"),
      text("Revision", "revision", { placeholder: "the next number" }),
    ),
    h(
      "details",
      h("summary", "Show only part of the record"),
      h("div.pair", timeField("From", "start", null, false), timeField("To", "end", null, false)),
    ),
    tick(
      "A summary, with no section for each detail",
      "summary",
      "true",
      Boolean(chosen("summary")),
    ),
    h(
      "div.actions.start",
      may("engineer") && action("Issue the report", issue, "primary"),
      action("Draft as PDF", () => draft("pdf")),
      action("Draft as HTML", () => draft("html")),
    ),
    status,
    problem,
  );
  watch.keep(
    async () => {
      const { reports } = await watch.get("reports");
      patch(
        list,
        reports.length
          ? table(COLUMNS, reports, ({ id }) => ({ "data-key": String(id) }))
          : empty("No report has been issued."),
      );
    },
    { restMs: 5000, shows: [list] },
  );
  return {
    title: "Reports",
    content: [
      heading(
        "Reports",
        "A report opens with the conclusion and the actions, and has a place to sign.",
      ),
      card("A new report", { note: `Its times are in ${zone()}.` }, form),
      card("Issued reports", { note: "Each is kept exactly as it was issued." }, list),
    ],
  };
}
