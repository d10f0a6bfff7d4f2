// One bridge's weighed traffic: what crossed, who does the damage, and what a permit would cost.

import { choose, chosen, chosenOf, note } from "./address.js";
import { h, patch } from "./dom.js";
import {
  NOTHING,
  capital,
  count,
  inUnit,
  moment,
  number,
  percent,
  unit,
  zonedMoment,
} from "./format.js";
import { place } from "./net.js";
import {
  Pager,
  badge,
  button,
  card,
  empty,
  facts,
  heading,
  link,
  switcher,
  table,
} from "./parts.js";
import { KN_PER_TONNE, permitCard } from "./permit.js";
import { BLUE, Chart, INK, PALE, SERIES, axis, line, plain } from "./plot.js";

const ORDERS = [
  ["Newest", "newest"],
  ["Heaviest", "heaviest"],
];
const GROUPINGS = [
  ["Weight", "by_weight"],
  ["Type", "by_type"],
  ["Hour", "by_hour"],
];
const MOST_LABELLED = 12;

const tonnes = (kn) =>
  `${(kn / KN_PER_TONNE).toLocaleString("en", { minimumFractionDigits: 1, maximumFractionDigits: 1 })}\u00a0t`;
const speed = ({ speed_m_s: value }) => `${Math.round(3.6 * value)}\u00a0km/h`;
const way = ({ direction, lane }, lanes) =>
  (direction === 1 ? "Forwards" : "Backwards") + (lanes > 1 ? `, lane ${lane}` : "");
const ratio = (value) => value.toFixed(2);

function drawPassage(chart, { passage, seconds, traces, axle_seconds: axleSeconds }) {
  const signals = traces.flatMap(({ gauge, measured_mpa: measured, fitted_mpa: fitted }, i) => {
    const color = SERIES[i % SERIES.length];
    return [
      measured && line(seconds, measured.map(inUnit), plain(gauge), { color, width: 1.2 }),
      fitted &&
        line(
          seconds,
          fitted.map(inUnit),
          plain(gauge),
          { color, width: 1.6, dash: "dot" },
          { showlegend: !measured },
        ),
    ].filter(Boolean);
  });
  if (!signals.length) return chart.blank("It was not weighed, and its raw readings are not kept.");
  const loads = passage.axles.map((axle) => axle.load_kn / KN_PER_TONNE);
  const axles = {
    type: "bar",
    x: axleSeconds,
    y: loads,
    yaxis: "y2",
    width: seconds.at(-1) / 250,
    marker: { color: INK },
    text: loads.length <= MOST_LABELLED ? loads.map((load) => load.toFixed(1)) : [],
    textposition: "outside",
    constraintext: "none",
    textfont: { size: 11 },
    cliponaxis: false,
    hovertemplate: "%{y:.1f} t<extra>Axle</extra>",
    showlegend: false,
  };
  return chart.draw([...signals, axles], {
    view: passage.start,
    showlegend: true,
    xaxis: axis("Seconds", { range: [0, seconds.at(-1)] }),
    yaxis: axis(`Stress, ${unit()}`, { domain: [0, passage.weighed ? 0.68 : 1] }),
    yaxis2: axis("Axle, t", {
      domain: [0.75, 1],
      range: [0, 1.35 * Math.max(1, ...loads)],
      visible: passage.weighed,
    }),
  });
}

function drawShares(chart, shown, grouping) {
  if (!shown.passages) return chart.blank("Nothing has crossed yet.");
  const rows = shown[grouping];
  const bar = (name, color, share) => ({
    type: "bar",
    name,
    x: rows.map((row) => row.label),
    y: rows.map((row) => 100 * share(row)),
    marker: { color },
    hovertemplate: "%{x}: %{y:.1f} %",
  });
  return chart.draw(
    [
      bar("Passages", PALE, (row) => row.passages / shown.passages),
      bar("Damage", BLUE, (row) => row.damage_share),
    ],
    {
      view: grouping,
      showlegend: true,
      xaxis: axis(grouping === "by_hour" ? `Hour, ${plain(shown.timezone)}` : "", {
        type: "category",
      }),
      yaxis: axis("Share, %"),
    },
  );
}

function comparisons({ passages, damage, against_code: code, against_line: model }) {
  return [
    facts([
      [`Damage of ${count(passages, "passage")}`, number(damage, 3)],
      code && [`The same traffic as ${code.model}`, number(code.model_damage, 3)],
      model && ["Measured ranges over the model's line", ratio(model.measured_over_model)],
    ]),
    code?.notes.map((text) => h("p.note", text)),
  ];
}

function evidence(weighing) {
  const columns = [
    ["Gauge", (row) => h("strong", row.gauge), "lead"],
    ["Range", (row) => ratio(row.range_ratio), "number"],
    ["Damage", (row) => ratio(row.damage_ratio), "number"],
    ["Check", (row) => (row.trusted ? badge("ok", "Passed") : badge("plan", "Poor")), "inline"],
  ];
  return [
    weighing.leave_one_out.length
      ? table(columns, weighing.leave_one_out)
      : empty("This needs a passage that two gauges have weighed."),
    weighing.passages > 0 &&
      facts([
        [
          "Weighed",
          `${percent(weighing.weighed / weighing.passages)} of ${count(weighing.passages, "passage")}`,
        ],
        ["Damage from the others", percent(weighing.unweighed_damage_share)],
        [
          "Dynamic allowance",
          weighing.dynamic_allowance ? ratio(weighing.dynamic_allowance) : NOTHING,
        ],
      ]),
    weighing.warnings.map((text) => h("p.note", text)),
  ];
}

export async function trafficPage(watch, { bridge }) {
  const path = place(bridge);
  const about = await watch.get(path);
  const page = (subtitle, ...content) => ({
    title: "Traffic",
    crumbs: [link(about.name, bridge)],
    content: [heading(`Traffic on ${about.name}`, subtitle), ...content],
  });
  if (!about.weighs) {
    return page(
      "",
      card("Not weighed", {}, empty("This bridge has no weighing table in the site file.")),
    );
  }
  let weighing = await watch.get(`${path}/weighing`);
  const { details } = await watch.get("fleet", { bridge, limit: 1000 });
  const inferred = new Set(details.filter((row) => row.inferred).map((row) => row.detail));
  const [rows, orders, groupings, caption, checks, compared] = Array.from({ length: 6 }, () =>
    h("div"),
  );
  const passageChart = new Chart("A passage: its axles, over the measured and fitted stress", 380);
  const sharesChart = new Chart("Shares of the passages and of the damage", 280);
  const pager = new Pager(10);
  const chooser = h(
    "select",
    { "aria-label": "Detail", onchange: ({ target }) => choose({ detail: target.value }) },
    details.map((row) =>
      h(
        "option",
        { value: row.detail, selected: row.detail === chosen("detail") },
        row.detail + (row.inferred ? " (inferred)" : ""),
      ),
    ),
  );
  const order = () =>
    chosenOf(
      "order",
      ORDERS.map(([, key]) => key),
    );
  const grouping = () =>
    chosenOf(
      "by",
      GROUPINGS.map(([, key]) => key),
    );
  let [drawn, shares] = [null, null];

  const isOver = ({ gross_kn: gross, axles }) =>
    gross > KN_PER_TONNE * (weighing.gross_limit_t ?? Infinity) ||
    axles.some((axle) => axle.load_kn > KN_PER_TONNE * (weighing.axle_limit_t ?? Infinity));
  const ifWeighed = (show) => (one) => (one.weighed ? show(one) : NOTHING);
  const open = (start) => {
    choose({ at: start });
    passageChart.node.scrollIntoView({ block: "nearest", behavior: "smooth" });
  };
  const columns = [
    ["Start", (one) => button(moment(one.start), () => open(one.start), "link"), "lead"],
    [
      "Gross weight",
      (one) =>
        one.weighed
          ? [isOver(one) && [badge("plan", "Over the limit"), " "], h("b", tonnes(one.gross_kn))]
          : h("span", { title: capital(one.why_not) }, badge("unknown", "Not weighed")),
      "number",
    ],
    ["Axles", ifWeighed((one) => one.axles.length), "number"],
    [
      "Heaviest axle",
      ifWeighed((one) => tonnes(Math.max(...one.axles.map((a) => a.load_kn)))),
      "number",
    ],
    ["Speed", ifWeighed(speed), "number"],
    ["Direction", ifWeighed((one) => way(one, weighing.lanes))],
    ["Dynamic", ifWeighed((one) => ratio(one.dynamic_amplification)), "number"],
    [
      "Most damage",
      (one) => [
        number(one.damage, 2),
        one.detail &&
          h(
            "small",
            link(one.detail, bridge, one.detail),
            inferred.has(one.detail) && ", inferred",
          ),
      ],
      "number",
    ],
  ];

  async function updatePassages() {
    const { passages, count: total } = await watch.get(`${path}/passages`, {
      order: order(),
      ...pager.query,
    });
    const at = chosen("at") || passages[0]?.start;
    patch(
      orders,
      switcher("Order", ORDERS, order(), (value) => choose({ order: value, page: null })),
    );
    patch(
      rows,
      total
        ? table(columns, passages, (one) => ({
            "data-key": one.start,
            "aria-current": one.start === at && "true",
          }))
        : empty("Nothing has crossed yet."),
    );
    pager.show(total);
    if (!at) return passageChart.blank("Nothing has crossed yet.");
    if (at === drawn) return;
    try {
      const shown = await watch.get(`${path}/passage`, { at });
      const one = shown.passage;
      const text = one.weighed
        ? `${tonnes(one.gross_kn)} on ${count(one.axles.length, "axle")} at ${speed(one)}. Solid lines are measured, and dotted ones fitted. They differ by ${percent(one.residual)}.`
        : `Not weighed: ${one.why_not}.`;
      patch(caption, h("p.note", h("strong", `${zonedMoment(one.start)}. `), text));
      await drawPassage(passageChart, shown);
      drawn = at;
    } catch (error) {
      if (error.status !== 404) throw error;
      drawn = null;
      choose({ at: null });
      patch(caption);
      passageChart.blank("That passage has been weighed anew. Choose it again.");
    }
  }

  function showShares() {
    patch(
      groupings,
      switcher("Group by", GROUPINGS, grouping(), (value) => (note({ by: value }), showShares())),
    );
    patch(compared, comparisons(shares));
    return drawShares(sharesChart, shares, grouping());
  }

  watch.keep(updatePassages, {
    restMs: 5000,
    thrift: 10,
    shows: [rows, caption, passageChart.node],
    asks: () => [order(), pager.query, chosen("at")],
  });
  watch.keep(
    async () => {
      weighing = await watch.get(`${path}/weighing`);
      patch(checks, evidence(weighing));
      if (!chooser.value) return sharesChart.blank("The site file lists no details here.");
      shares = await watch.get(`${place(bridge, chooser.value)}/traffic`);
      await showShares();
    },
    { restMs: 15_000, thrift: 50, shows: [sharesChart.node, compared], asks: () => chooser.value },
  );
  return page(
    `Weighed by ${weighing.gauges.join(", ")}. Weights are estimates, and no proof in law.`,
    card("A passage", {}, caption, passageChart.node),
    card(
      "Passages",
      {
        tools: orders,
        note: "Single axles are rougher than the gross weight, and two close ones may be taken for one.",
      },
      rows,
      pager.node,
    ),
    h(
      "div.grid.uneven",
      card(
        "Who does the damage",
        { tools: h("div.actions", chooser, groupings) },
        sharesChart.node,
        compared,
      ),
      card(
        "Can the inference be trusted?",
        {
          note: "Each gauge is predicted from the others, as if it were a detail with none. These are the predictions over what it measured. They cannot show a wrong unit that all gauges share.",
        },
        checks,
      ),
    ),
    permitCard(bridge),
  );
}
