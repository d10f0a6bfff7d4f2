// What a heavy vehicle would do to each detail of a bridge.

import { field, valuesOf } from "./dialog.js";
import { h, patch } from "./dom.js";
import { NOTHING, capital, number, sentence, stress } from "./format.js";
import { place, send } from "./net.js";
import { badge, card, inferredTag, link, table } from "./parts.js";

export const KN_PER_TONNE = 9.80665;

/** Numbers between blanks or semicolons. A comma with no blank after it is a decimal mark. */
function numbersIn(text, what) {
  const words = text.split(/,\s|[\s;]+/).filter(Boolean);
  const numbers = words.map((word) => Number(word.replace(",", ".")));
  const wrong = numbers.findIndex((value) => !(value > 0));
  if (wrong >= 0) throw new Error(`${what}: "${words[wrong]}" is no number above zero.`);
  return numbers;
}

function axlesOf({ loads, spacings }) {
  const [tonnes, gaps] = [numbersIn(loads, "Axle loads"), numbersIn(spacings ?? "", "Spacings")];
  if (gaps.length !== tonnes.length - 1) {
    throw new Error(`Spacings: give ${tonnes.length - 1}, one between each two axles.`);
  }
  if (Math.max(...tonnes) > 200) throw new Error("Axle loads: give them in tonnes.");
  let position_m = 0;
  return tonnes.map((load, i) => ({
    position_m: (position_m += gaps[i - 1] ?? 0),
    load_kn: load * KN_PER_TONNE,
  }));
}

function answer(bridge, { details, dynamic_factor: factor, exceeded, warnings }, axles) {
  const gross = axles.reduce((sum, axle) => sum + axle.load_kn, 0) / KN_PER_TONNE;
  const columns = [
    [
      "Detail",
      (row) => [
        h("strong", link(row.detail, bridge, row.detail)),
        inferredTag(row),
        h("small", row.doubts),
      ],
      "lead",
    ],
    ["Largest range", (row) => stress(row.max_range_mpa), "number"],
    ["Damage", (row) => number(row.damage, 2), "number"],
    ["Days of ordinary traffic", (row) => number(row.days_of_traffic, 2), "number"],
    [
      "Exceeds",
      (row) =>
        row.exceeded.length ? badge("plan", capital(sentence(row.exceeded.join(", ")))) : NOTHING,
      "inline",
    ],
  ];
  return [
    h(
      "p",
      `${gross.toFixed(1)} t, alone in its worst lane and direction, with a dynamic factor of ${factor.toFixed(2)}.`,
    ),
    exceeded.map((limit) => h("p", badge("plan", `It exceeds ${limit}`))),
    table(columns, details),
    warnings.map((text) => h("p.note", text)),
  ];
}

export function permitCard(bridge) {
  const [result, problem] = [h("div"), h("p.problem", { role: "alert" })];
  let asked = 0;
  const forget = () => (asked++, patch(result), patch(problem));
  async function onsubmit(event) {
    event.preventDefault();
    forget();
    const [values, mine] = [valuesOf(form), asked];
    try {
      const vehicle = axlesOf(values);
      patch(result, h("p.empty", "Working…"));
      const reply = await send(`${place(bridge)}/permit`, {
        vehicle,
        crossings: Number(values.crossings),
      });
      if (mine === asked) patch(result, answer(bridge, reply, vehicle));
    } catch (error) {
      if (mine === asked) (patch(result), patch(problem, error.message));
    }
  }
  const form = h(
    "form",
    { onsubmit, oninput: forget },
    h(
      "div.pair",
      field("Axle loads, t", "loads", { required: true, placeholder: "8 12 12 12 12" }),
      field("Spacings, m", "spacings", { placeholder: "3.6 1.4 9 1.4" }),
    ),
    h(
      "div.pair",
      field("Crossings", "crossings", {
        type: "number",
        min: 1,
        step: 1,
        value: 1,
        required: true,
      }),
    ),
    h("div.actions", h("button.primary", { type: "submit" }, "Work it out")),
  );
  return card(
    "A permit",
    { note: "What a heavy vehicle would do. Nothing is stored." },
    form,
    problem,
    result,
  );
}
