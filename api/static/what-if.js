// The life with other loads, other traffic or a better detail.

import { choose, chosen } from "./address.js";
import { curveField } from "./corrections.js";
import { explain, field, firstMistake, tick } from "./dialog.js";
import { h, patch } from "./dom.js";
import { inUnit, number, sentence, toMpa, unit } from "./format.js";
import { card, inspectionDue } from "./parts.js";

const ROWS = [
  ["Design life left", (head) => head.design_life.text],
  ["Median life left", (head) => head.median_life.text],
  ["Damage a year", (head) => number(head.yearly_damage?.value, 2)],
  ["Next inspection", inspectionDue],
];
const AS_IT_IS = {
  load_factor: "1",
  volume: "1",
  range_limit_mpa: "",
  weight_limit_t: "",
  curve: "",
  renewed: "",
};

/** The address holds the query itself, so a cap stays the same stress in another unit. */
const query = () =>
  Object.fromEntries(Object.entries(AS_IT_IS).map(([name, usual]) => [name, chosen(name, usual)]));

function slider(label, name, min, max) {
  const value = Math.round(100 * query()[name]);
  const shown = h("span", `${value} %`);
  const oninput = ({ target }) => (shown.textContent = `${target.value} %`);
  return h(
    "label.field",
    h("span", label, shown),
    h("input", { type: "range", name, min, max, step: 5, value, oninput }),
  );
}

function askedBy({ name, type, value, checked }) {
  if (type === "range") return String(value / 100);
  if (type === "checkbox") return checked ? "true" : "";
  return name === "range_limit_mpa" && value ? String(toMpa(Number(value))) : value;
}

export function whatIfCard(watch, path, curves, weighs) {
  const [result, problem] = [h("div"), h("p.problem", { role: "alert" })];
  const { range_limit_mpa: cap, weight_limit_t: tonnes, curve, renewed } = query();
  const amount = (label, name, value, more) =>
    field(label, name, { type: "number", min: 0.1, step: "any", value, ...more });
  const oninput = ({ target }) => {
    const value = askedBy(target);
    choose({ [target.name]: value === AS_IT_IS[target.name] ? null : value });
  };
  const form = h(
    "form",
    { oninput, onsubmit: (event) => event.preventDefault() },
    h(
      "div.pair",
      slider("Stress ranges", "load_factor", 50, 150),
      slider("Traffic volume", "volume", 10, 300),
    ),
    h(
      "div.pair",
      amount(
        `Cap ranges at, ${unit()}`,
        "range_limit_mpa",
        cap && Number(inUnit(cap).toPrecision(6)),
        { placeholder: "no cap" },
      ),
      curveField("Curve of a better detail", "better-curves", curves, curve),
    ),
    weighs && h("div.pair", amount("Weight limit, t", "weight_limit_t", tonnes)),
    tick("A repair removes the damage so far", "renewed", "true", Boolean(renewed)),
  );
  const refuse = (cause) => (patch(result), patch(problem, cause));
  async function update() {
    const asked = query();
    if (firstMistake(form)) return refuse(firstMistake(form));
    try {
      const { today, changed, doubts, warnings } = await watch.get(`${path}/what-if`, asked);
      const rows = ROWS.map(([name, show]) =>
        h("tr", h("th", name), h("td", show(today)), h("td", show(changed))),
      );
      const isChanged = Object.keys(asked).some((name) => asked[name] !== AS_IT_IS[name]);
      patch(problem);
      patch(
        result,
        h(
          "div.effect",
          h(
            "table.fixed",
            h("thead", h("tr", h("td"), h("th", "As it is"), h("th", "With the change"))),
            h("tbody", rows),
          ),
          doubts.map(
            ({ headline, accepted }) => !accepted && h("p.note", `In doubt. ${headline}.`),
          ),
          isChanged && warnings.map(({ text }) => h("p.note", sentence(text))),
        ),
      );
    } catch (error) {
      if (error.status !== 422) throw error;
      refuse(explain(error, form));
    }
  }
  const answer = h("div.answer", result, problem);
  watch.keep(update, {
    restMs: 10_000,
    thrift: 50,
    shows: [answer],
    asks: () => [query(), firstMistake(form)],
  });
  return card("What if", { note: "From now on. Nothing is stored." }, form, answer);
}
