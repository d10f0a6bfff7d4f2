// The forms that change a detail's record.

import { choice, field, openForm, reasonField, timeField } from "./dialog.js";
import { h } from "./dom.js";
import { pictureField, sendPicture } from "./drawing.js";
import {
  capital,
  moment,
  number,
  percent,
  sentence,
  shifted,
  stress,
  words,
  zonedMoment,
} from "./format.js";
import { get, place, send, session } from "./net.js";

function effectOf({ description, before, after, notes }) {
  const rows = [
    ["Total damage", "total_damage", number],
    ["Measured damage", "damage", number],
    ["Coverage", "coverage", percent],
    ["Largest range", "max_range_mpa", stress],
  ].map(([name, key, show]) =>
    h("tr", h("th", name), h("td", show(before[key])), h("td", show(after[key]))),
  );
  return h(
    "div.effect",
    h("p", capital(sentence(description))),
    h(
      "table.fixed",
      h("thead", h("tr", h("td"), h("th", "Now"), h("th", "Afterwards"))),
      h("tbody", rows),
    ),
    notes.map((note) => h("p.note", sentence(note))),
  );
}

function openCorrection(path, { bodyOf, done, fields = [], ...form }) {
  openForm({
    ...form,
    fields: [...fields, reasonField()],
    preview: async (values) => effectOf(await send(path, bodyOf(values), { trial: true })),
    act: async (values) => {
      await send(path, bodyOf(values));
      return done;
    },
  });
}

const corrections = (bridge, detail) => `${place(bridge, detail)}/corrections`;

export function openExclusion(bridge, detail, { start, end }) {
  openCorrection(corrections(bridge, detail), {
    title: `Exclude a period of ${detail}`,
    intro:
      "The period is widened to whole minutes and becomes a gap. Nothing is deleted, and it can be undone.",
    fields: [h("div.pair", timeField("From", "start", start), timeField("To", "end", end))],
    verb: "Exclude",
    done: "The period is excluded.",
    bodyOf: (values) => ({ kind: "exclude", ...values }),
  });
}

export function openRestore(bridge, detail, { kind, start, end }) {
  openCorrection(corrections(bridge, detail), {
    title: "Restore screened data",
    intro: `Screening removed the samples from ${moment(start)} to ${zonedMoment(end)} (${kind}). Restoring counts them as real load.`,
    verb: "Restore",
    done: "The samples are counted.",
    bodyOf: (values) => ({ kind: "restore", start, end, ...values }),
  });
}

export function openUndo(bridge, detail, { id }) {
  openCorrection(`${corrections(bridge, detail)}/${id}/undo`, {
    title: "Undo a correction",
    verb: "Undo",
    done: "The correction is undone.",
    bodyOf: (values) => values,
  });
}

export const curveField = (label, id, curves, value) => [
  field(label, "curve", { list: id, value, autocomplete: "off", placeholder: "as it is" }),
  h(
    "datalist",
    { id },
    curves.map((value) => h("option", { value })),
  ),
];

export async function openRepair(bridge, detail) {
  const { curves } = await get("choices");
  openCorrection(corrections(bridge, detail), {
    title: `Record a repair of ${detail}`,
    intro: "A repair starts a new life with no damage. The earlier record is kept.",
    fields: [
      timeField("Finished at", "at", shifted(session.now, -60)),
      curveField("Curve after the repair", "repair-curves", curves),
    ],
    verb: "Record the repair",
    done: "The repair is recorded.",
    bodyOf: ({ curve, ...values }) => ({ kind: "repair", values: { curve }, ...values }),
  });
}

export async function openInspection(bridge, detail) {
  const { inspection_methods: methods } = await get("choices");
  let recorded;
  openForm({
    title: `Record an inspection of ${detail}`,
    fields: [
      h(
        "div.pair",
        timeField("Done at", "at", session.now),
        choice(
          "Method",
          "method",
          methods.map((m) => [words(m), m]),
          "visual",
        ),
      ),
      field("Depth of the crack in mm, if one was found", "crack_depth_mm", {
        type: "number",
        min: 0.01,
        step: "any",
      }),
      reasonField("Note", "note", false),
      pictureField("Photo, if there is one", "photo", false),
    ],
    verb: "Record the inspection",
    act: async ({ photo, ...values }) => {
      const path = `${place(bridge, detail)}/inspections`;
      // If the photo is refused, another can be chosen, and the inspection is not recorded twice.
      recorded ??= await send(path, values);
      try {
        if (photo) await sendPicture(`${path}/${recorded.id}/photo`, photo, values.who);
      } catch (error) {
        for (const input of document.querySelectorAll("dialog :is(input, select, textarea)"))
          input.disabled = !["photo", "who"].includes(input.name);
        throw new Error(`The inspection is recorded, but not its photo. ${error.message}`);
      }
      return ["The inspection is recorded.", ...recorded.warnings.map(({ text }) => text)].join(
        " ",
      );
    },
  });
}

export const openInspectionPhoto = (bridge, detail, { id }) =>
  openForm({
    title: "Add a photo to the inspection",
    intro: "It is kept in the ledger, and cannot be replaced.",
    fields: [pictureField("Photo", "photo", true)],
    verb: "Keep the photo",
    act: async ({ photo, who }) => {
      await sendPicture(`${place(bridge, detail)}/inspections/${id}/photo`, photo, who);
      return "The photo is kept.";
    },
  });

export function openWithdrawal(bridge, detail, { id, at }) {
  openForm({
    title: "Withdraw an inspection",
    intro: `The inspection of ${zonedMoment(at)} will no longer bear on the forecast.`,
    fields: [reasonField()],
    verb: "Withdraw",
    act: async (values) => {
      await send(`${place(bridge, detail)}/inspections/${id}/withdraw`, values);
      return "The inspection is withdrawn.";
    },
  });
}
