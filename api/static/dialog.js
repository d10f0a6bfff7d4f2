// Modal dialogs and their forms.

import { h, toast } from "./dom.js";
import { withCode } from "./format.js";
import { refresh, session } from "./net.js";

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

export const tick = (label, name, value = "true") =>
  h("label.check", h("input", { type: "checkbox", name, value }), label);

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

/** The service reads a time with no zone as UTC. */
export const timeField = (label, name, time, required = true) =>
  field(`${label} (UTC)`, name, {
    type: "datetime-local",
    step: 1,
    value: time?.slice(0, 19),
    required,
  });

export const reasonField = (label = "Reason, for the audit log", name = "why", required = true) =>
  field(label, name, { required, rows: 2, maxlength: 2000 }, "textarea");

/** The filled fields of a form. */
export function valuesOf(form) {
  const values = {};
  for (const [name, value] of new FormData(form)) {
    if (name.endsWith("[]")) (values[name.slice(0, -2)] ??= []).push(value);
    else if (value !== "") values[name] = value;
  }
  return values;
}

/**
 * A form that changes something. `act` returns the words that confirm it.
 * With `preview`, the effect of the values as they stand must be seen first.
 */
export function openForm({ title, intro, fields = [], verb, act, preview }) {
  const [effect, problem] = [h("div", { role: "status" }), h("p.problem", { role: "alert" })];
  const submit = h("button.primary");
  const name = { value: localStorage.getItem("who"), maxlength: 100 };
  let [seen, edits] = [!preview, 0];
  const label = () => {
    submit.textContent = seen ? verb : "Show the effect";
    form.noValidate = !seen; // A trial needs no reason.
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
    const values = valuesOf(form);
    if (form.getAttribute("aria-busy")) return;
    form.setAttribute("aria-busy", "true");
    problem.textContent = "";
    submit.textContent = "Working…";
    try {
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
      problem.replaceChildren(...withCode(error.message));
    }
    form.removeAttribute("aria-busy");
    label();
    submit.scrollIntoView({ block: "nearest" });
  };
  label();
  const dialog = openDialog(title, form);
}
