// Modal dialogs and their forms.

import { h, toast } from "./dom.js";
import { capital, withCode } from "./format.js";
import { refresh, session } from "./net.js";
import { timesOf, wallClock, zone } from "./zone.js";

export function openDialog(title, body, { wide = false } = {}) {
  const close = h("button.close", { "aria-label": "Close", onclick: () => dialog.close() }, "×");
  const dialog = h(
    wide ? "dialog.wide" : "dialog",
    { "aria-label": title, onclose: () => dialog.remove() },
    h("header", h("h2", title), close),
    body,
  );
  document.body.append(dialog);
  dialog.showModal();
  dialog.querySelector("input, select, textarea")?.focus();
  return dialog;
}

export const field = (label, name, attributes = {}, tag = "input", ...children) =>
  h("label.field", h("span", label), h(tag, { name, ...attributes }, children));

export const choice = (label, name, options, chosen) =>
  field(
    label,
    name,
    {},
    "select",
    options.map(([text, value]) => h("option", { value, selected: value === chosen }, text)),
  );

export const tick = (label, name, value = "true", checked = false) =>
  h("label.check", h("input", { type: "checkbox", name, value, checked }), label);

/** Those that are ticked become a list. */
export const checks = (label, name, values) =>
  h(
    "fieldset.checks",
    h("legend", label),
    h(
      "div",
      values.map((value) => tick(value, `${name}[]`, value)),
    ),
  );

export const timeField = (label, name, time, required = true) =>
  field(`${label} (${zone()})`, name, {
    type: "datetime-local",
    step: 1,
    value: time && wallClock(time).slice(0, 19),
    "data-time": time,
    required,
  });

const labelOf = (input) => input.labels?.[0]?.querySelector("span")?.firstChild.data ?? input.name;

/** Where the clocks go back, an hour comes twice. It is then the one nearer to what was offered. */
function timeIn(input) {
  const times = timesOf(input.value);
  const offered = Date.parse(input.dataset.time);
  if (!times.length) throw new Error(`${labelOf(input)}: the clocks skip that time.`);
  if (times.length > 1 && !times.some((one) => Math.abs(Date.parse(one) - offered) < 3_600_000))
    throw new Error(
      `${labelOf(input)}: that time comes twice as the clocks go back. Choose UTC under Display.`,
    );
  return times.toSorted(
    (a, b) => Math.abs(Date.parse(a) - offered) - Math.abs(Date.parse(b) - offered),
  )[0];
}

export function firstMistake(form) {
  const wrong = form.querySelector("input:invalid");
  return wrong && `${labelOf(wrong)}: ${wrong.validationMessage}`;
}

/** A refusal in the form's own words: by its fields' labels, and with no advice to use a command. */
export function explain({ message, fields = [] }, form) {
  const named = (name) => form.elements.namedItem(name) ?? form.elements.namedItem(`${name}[]`);
  const lines = fields.map(({ name, message: cause }) => {
    const input = named(name);
    const label =
      input instanceof RadioNodeList
        ? input[0].closest("fieldset").firstChild.textContent
        : input && labelOf(input);
    return `${label ?? capital(name.replaceAll("_", " "))}: ${cause.replace(/^Input should/, "it must")}.`;
  });
  const curve = /^There is no curve/.test(message) && named("curve");
  const text =
    (curve ? `${labelOf(curve)}: ` : "") +
    message
      .replace("`spanlife curves` lists them all.", "Choose one from the field's list.")
      .replace("with --decimal point or --decimal comma", "in the field Decimal mark");
  return withCode(lines.join(" ") || text);
}

export const reasonField = (label = "Reason, for the audit log", name = "why", required = true) =>
  field(label, name, { required, rows: 2, maxlength: 2000 }, "textarea");

/** The filled fields of a form. */
export function valuesOf(form) {
  const values = {};
  for (const [name, value] of new FormData(form)) {
    if (name.endsWith("[]")) (values[name.slice(0, -2)] ??= []).push(value);
    else if (value === "" || value.name === "") continue;
    else
      values[name] =
        form.elements[name].type === "datetime-local" ? timeIn(form.elements[name]) : value;
  }
  return values;
}

/**
 * A form that changes something. `act` returns the words that confirm it.
 * With `preview`, the effect of the values as they stand must be seen first.
 */
export function openForm({ title, intro, fields = [], verb, act, preview, wide }) {
  const [effect, problem] = [h("div", { role: "status" }), h("p.problem", { role: "alert" })];
  const submit = h("button.primary");
  const name = { value: localStorage.getItem("who"), maxlength: 100 };
  let [seen, edits] = [!preview, 0];
  const label = () => {
    submit.textContent = seen ? verb : "Show the effect";
    if (preview && form.elements.why) form.elements.why.required = seen; // A trial needs no reason.
  };
  const form = h(
    "form",
    intro && h("p.note", intro),
    fields,
    !session.user.has_token && field("Your name", "who", name),
    effect,
    problem,
    h(
      "div.actions",
      h("button", { type: "button", onclick: () => dialog.close() }, "Cancel"),
      submit,
    ),
  );
  form.oninput = ({ target }) => {
    if (!preview || ["why", "who"].includes(target.name)) return;
    [seen, edits] = [false, edits + 1];
    effect.replaceChildren();
    label();
  };
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (form.getAttribute("aria-busy")) return;
    form.setAttribute("aria-busy", "true");
    problem.textContent = "";
    submit.textContent = "Working…";
    try {
      const values = valuesOf(form);
      if (seen) {
        toast(await act(values));
        if (values.who) localStorage.setItem("who", values.who);
        dialog.close();
        refresh();
      } else {
        const asked = edits;
        const shown = await preview(values);
        // A trial may be long, and one of values that have since been edited proves nothing.
        seen = asked === edits;
        if (seen) effect.replaceChildren(shown);
      }
    } catch (error) {
      problem.replaceChildren(...explain(error, form));
    }
    form.removeAttribute("aria-busy");
    label();
    submit.scrollIntoView({ block: "nearest" });
  };
  label();
  const dialog = openDialog(title, form, { wide });
}
