// The inspection plan: the cost of each year, and the visits of the one that is chosen.

import { choose, chosen, chosenOf, note } from "./address.js";
import { h, patch } from "./dom.js";
import { count, money, sentence, words } from "./format.js";
import { url } from "./net.js";
import {
  badge,
  bridgeChooser,
  card,
  download,
  empty,
  heading,
  inferredTag,
  link,
  saver,
  switcher,
  table,
} from "./parts.js";

const SPANS = ["10", "5", "20", "30"];
const asked = () => ({ years: chosenOf("years", SPANS), bridge: chosen("bridge") });

function costOf({ cost, uncosted, at_least: atLeast = uncosted }, currency) {
  if (atLeast && !cost) return uncosted ? "not costed" : "not known";
  return (atLeast ? "at least " : "") + money(cost, currency);
}

function yearButtons({ years, currency }, shown, pick) {
  const most = Math.max(...years.map(({ cost }) => cost)) || 1;
  return years.map((one, at) =>
    h(
      "button.year",
      { "aria-pressed": String(one === shown), onclick: () => pick(one.year) },
      h("span", h("strong", one.year), ["  This year", "  Next year"][at]),
      h("b", costOf(one, currency)),
      h(
        "div.bar",
        { "aria-hidden": "true" },
        h("span.measured", { style: `width:${(100 * one.cost) / most}%` }),
      ),
      h(
        "small",
        one.visits.length
          ? `${count(one.inspections.length, "inspection")}, ${count(one.visits.length, "visit")}`
          : "No inspection",
      ),
    ),
  );
}

function visitOf(visit, year, currency) {
  const own = year.inspections.filter(
    (one) => one.bridge === visit.bridge && one.due === visit.date,
  );
  const columns = [
    [
      "Detail",
      (one) => [
        h("strong", link(one.detail, one.bridge, one.detail)),
        inferredTag(one),
        h("small", one.location),
      ],
      "lead",
    ],
    ["Due by", (one) => [one.latest, one.overdue && h("small", badge("plan", "Overdue"))], "whole"],
    ["Method", (one) => words(one.method)],
    ["Cost", (one) => (one.cost === null ? "not given" : money(one.cost, currency)), "number"],
    ["Why", (one) => sentence(one.why), "broad advice"],
  ];
  const total = costOf(
    { cost: visit.cost, uncosted: own.some(({ cost }) => cost === null) },
    currency,
  );
  const access =
    visit.visit_cost > 0 &&
    h("span.note", `, of which ${money(visit.visit_cost, currency)} for the visit itself`);
  return h(
    "div.visit",
    h(
      "header",
      h("h3", `${visit.date}: `, link(visit.bridge_name, visit.bridge)),
      h("p", h("strong", total), access),
    ),
    table(columns, own),
  );
}

/** Details of a bridge that are left out for one reason share a row. */
function notCoveredTable(details) {
  const alike = [...Map.groupBy(details, ({ bridge, why }) => bridge + why).values()];
  const names = (own) =>
    own.map((one, at) => [at > 0 && ", ", link(one.detail, one.bridge, one.detail)]);
  const columns = [
    ["Where", (own) => [h("strong", own[0].bridge_name), h("p", names(own))], "lead"],
    ["Why", ([{ why }]) => why, "broad"],
  ];
  return table(columns, alike);
}

export async function planPage(watch) {
  const { bridges } = await watch.get("bridges");
  const [years, cautions, visits, left] = [h("div.years"), h("div"), h("div"), h("div")];
  const [spans, files] = [h("div"), h("div.actions")];
  let plan;

  function draw() {
    const year = plan.years.find((one) => String(one.year) === chosen("year")) ?? plan.years[0];
    patch(
      years,
      yearButtons(plan, year, (picked) => (note({ year: picked }), draw())),
    );
    const gaps = [
      plan.years.some(({ uncosted }) => uncosted) &&
        "Some inspections have no cost: give each detail an inspection_cost in the register.",
      plan.not_covered.length > 0 &&
        `It may fall short for ${count(plan.not_covered.length, "detail")}, listed at the end.`,
    ].filter(Boolean);
    patch(
      cautions,
      gaps.length > 0 && h("p.remark", badge("plan", "Not the whole cost"), " ", gaps.join(" ")),
    );
    const dates = `Dates are in ${plan.timezone}.`;
    patch(
      visits,
      card(
        `Visits in ${year.year}`,
        { note: dates },
        year.visits.length
          ? year.visits.map((one) => visitOf(one, year, plan.currency))
          : empty("No inspection falls due in this year."),
      ),
    );
    patch(
      left,
      plan.not_covered.length > 0 &&
        card("Not covered by this plan", {}, notCoveredTable(plan.not_covered)),
    );
  }

  function drawChoices(changes) {
    if (changes) choose(changes);
    const options = SPANS.toSorted((a, b) => a - b).map((span) => [`${span} years`, span]);
    patch(
      spans,
      switcher("Years", options, asked().years, (span) => drawChoices({ years: span })),
    );
    patch(
      files,
      saver("Spreadsheet", () => url("plan.xlsx", asked())),
      saver("CSV", () => url("plan.csv", asked())),
      download("Calendar", url("inspections.ics", asked())),
    );
  }

  drawChoices();
  watch.keep(
    async () => {
      plan = await watch.get("plan", asked());
      draw();
    },
    { restMs: 600_000, shows: [years, cautions, visits, left], asks: asked },
  );
  const chooser = h(
    "div.filters",
    bridgeChooser(bridges, (bridge) => drawChoices({ bridge })),
  );
  return {
    title: "Inspection plan",
    content: [
      heading(
        "Inspection plan",
        "It assumes that no inspection finds anything new, and holds no repair.",
        chooser,
        spans,
        files,
      ),
      years,
      cautions,
      visits,
      left,
    ],
  };
}
