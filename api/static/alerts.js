// A list of alerts, and what can be done with each.

import { choice, field, openDialog, openForm, reasonField, timeField } from "./dialog.js";
import { h, patch, toast } from "./dom.js";
import { moment, sentence, shifted, withCode, words } from "./format.js";
import { get, may, refresh, send, session } from "./net.js";
import { badge, button, card, empty, facts, link, since } from "./parts.js";
import { isUncounted, openPassage, openUncountedPassage, passageSize } from "./passage.js";
import { remedyOf } from "./readings-forms.js";

const TONES = { critical: "act", warning: "plan", info: "info" };
const SNOOZES = [
  ["4 hours", 4],
  ["1 day", 24],
  ["1 week", 168],
  ["30 days", 720],
];

function stateOf({ state, snoozed_until, assignee, outcome, due }) {
  const text =
    state === "snoozed" ? `Snoozed until ${moment(snoozed_until).slice(0, 16)}` : words(state);
  if (outcome || state === "resolved") return text;
  return (
    text + (assignee ? `, with ${assignee}` : "") + (due ? `, due ${moment(due).slice(0, 16)}` : "")
  );
}

const lateness = ({ state, due, escalated }) =>
  state !== "resolved" && [
    due && due <= session.now && badge("act", "Overdue"),
    escalated && badge("plan", "Escalated"),
  ];

const isOver = (alert) => alert.cause_gone && alert.state !== "resolved";

function nextStep(alert) {
  if (!isOver(alert)) return alert.next_step;
  return alert.structural
    ? "Close it, and say what was found or done."
    : "Nothing. It closes once its cause has been gone for a day.";
}

async function acknowledge(alert) {
  try {
    await send(`alerts/${alert.id}/acknowledge`, { who: localStorage.getItem("who") });
    toast("The alert is acknowledged.");
  } catch (error) {
    toast(`The alert was not acknowledged. ${error.message}`);
  }
  refresh();
}

function openStep(alert, step, fields, done, bodyOf = (values) => values) {
  const act = async (values) => {
    await send(`alerts/${alert.id}/${step}`, bodyOf(values));
    return done;
  };
  openForm({
    title: `${words(step)} the alert`,
    intro: alert.title,
    fields,
    verb: words(step),
    act,
  });
}

const snooze = (alert) =>
  openStep(
    alert,
    "snooze",
    [choice("For", "hours", SNOOZES, 24), reasonField("Note", "note", false)],
    "The alert is snoozed. It fires sooner if it gets worse.",
    ({ hours, ...values }) => ({ until: shifted(session.now, 3600 * hours), ...values }),
  );

const assign = (alert) =>
  openStep(
    alert,
    "assign",
    [
      field("To", "assignee", { required: true, value: alert.assignee }),
      timeField("Due", "due", alert.due, false),
    ],
    "The alert is assigned.",
    ({ due = null, ...values }) => {
      const isKept = due && alert.due && Math.abs(Date.parse(due) - Date.parse(alert.due)) < 1000;
      return isKept ? values : { due, ...values };
    },
  );

const resolve = (alert) =>
  openStep(
    alert,
    "resolve",
    [reasonField("What was found or done", "outcome", alert.structural)],
    "The alert is resolved.",
  );

const remedyFor = (alert) =>
  may("engineer") && alert.state !== "resolved" && !alert.cleared_at && remedyOf(alert);

async function openAlert({ id }) {
  const alert = await get(`alerts/${id}`);
  const then = (open) => () => {
    dialog.close();
    open(alert);
  };
  const { passages = [], readings, affects = [] } = alert.evidence;
  const remedy = remedyFor(alert);
  const dialog = openDialog(alert.title, [
    facts([
      ["Severity", badge(TONES[alert.severity], words(alert.severity))],
      ["State", [stateOf(alert), " ", lateness(alert)]],
      ["Raised", moment(alert.raised_at)],
      readings > 0 && ["Readings not counted", readings.toLocaleString("en")],
      affects.length > 0 && ["Affects", affects.join(", ")],
      ["Id", h("code", alert.id)],
    ]),
    h("p", sentence(alert.summary)),
    [h("h3", "What to do"), h("p", withCode(sentence(nextStep(alert))))],
    passages.length > 1 && [
      h("h3", "Passages"),
      h(
        "div.actions.start",
        passages.map((p) => {
          const label = `${moment(p.time)}, ${passageSize(p)}`;
          if (isUncounted(alert)) return h("span.tag", label);
          return button(label, () => openPassage(alert.bridge, alert.detail, p));
        }),
      ),
    ],
    h("h3", "History"),
    h(
      "ol.steps",
      alert.history.map((step) =>
        h(
          "li",
          h("b", words(step.step)),
          ` by ${step.who}, ${moment(step.time)}`,
          h("small", sentence(step.note)),
        ),
      ),
    ),
    may("planner") &&
      alert.state !== "resolved" &&
      h(
        "div.actions",
        remedy && button(remedy[0], then(remedy[1])),
        button("Assign", then(assign)),
        button("Resolve", then(resolve), "primary"),
      ),
  ]);
}

function item(alert, withPlace) {
  const { bridge, detail, state } = alert;
  const passage = detail && alert.evidence.passages?.[0];
  const where = bridge
    ? link([detail, alert.bridge_name ?? bridge].filter(Boolean).join(", "), bridge, detail)
    : null;
  const open = may("planner") && state !== "resolved";
  const remedy = remedyFor(alert);
  const showPassage = () =>
    isUncounted(alert) ? openUncountedPassage(alert) : openPassage(bridge, detail, passage);
  return h(
    `li.alert.${state}`,
    { "data-key": alert.id },
    h(
      "div.line",
      badge(TONES[alert.severity], words(alert.severity)),
      h("strong", words(alert.kind), alert.title.endsWith(" (inferred)") && ", inferred"),
      lateness(alert),
      isUncounted(alert) && h("span.tag", "Not counted"),
      isOver(alert) && h("span.tag", "Cause gone"),
      (withPlace || !detail) && where,
      since(alert.time),
    ),
    h("p", sentence(alert.summary)),
    alert.outcome && h("p.note", `Outcome: ${alert.outcome}`),
    h(
      "div.line",
      passage && button("Passage", showPassage, "small"),
      remedy && button(...remedy, "small"),
      open && state !== "acknowledged" && button("Acknowledge", () => acknowledge(alert), "small"),
      open && button("Snooze", () => snooze(alert), "small"),
      button("More", () => openAlert(alert), "small"),
      h(alert.assignee ? "span.state.given" : "span.state", stateOf(alert)),
    ),
  );
}

export const alertList = (alerts, withPlace = true, ifNone = "No open alerts.") =>
  alerts.length
    ? h(
        "ul.alerts",
        alerts.map((alert) => item(alert, withPlace)),
      )
    : empty(ifNone);

/** A card with the gravest open alerts of the site, a bridge or a detail. */
export function alertsCard(watch, where = {}, isSilent = () => false) {
  const [list, all] = [
    h("div.scroll", { tabindex: 0, role: "group", "aria-label": "Alerts" }),
    h("div"),
  ];
  const href = `#/alerts?${new URLSearchParams(where)}`;
  const update = async () => {
    const { alerts, count } = await watch.get("alerts", { ...where, affecting: true, limit: 12 });
    patch(
      list,
      alertList(
        alerts,
        !where.detail,
        isSilent()
          ? "No alert is open, but no readings come, so nothing would raise one."
          : undefined,
      ),
    );
    patch(all, h("a", { href }, count ? `All ${count.toLocaleString("en")}` : "History"));
  };
  // The service assesses the details whose alerts it lists.
  watch.keep(update, { thrift: 10, shows: [list] });
  return card("Open alerts", { tools: all }, h("div.fill", list));
}
