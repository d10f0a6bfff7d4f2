// The frame around every page: navigation, signing in, and the state of the connection.

import { restoreScroll } from "./address.js";
import { field, valuesOf } from "./dialog.js";
import { applyTheme, onThemeChange, openDisplay } from "./display.js";
import { NotLoaded, h, patch, toast } from "./dom.js";
import { moment, secondsBetween, unit, zonedMoment } from "./format.js";
import {
  Refusal,
  Unanswered,
  get,
  may,
  refresh,
  request,
  seesAll,
  send,
  session,
  url,
} from "./net.js";
import { bridgePage } from "./page-bridge.js";
import { detailPage } from "./page-detail.js";
import { fleetPage } from "./page-fleet.js";
import { alertsPage, auditPage } from "./page-logs.js";
import { planPage } from "./page-plan.js";
import { registerPage } from "./page-register.js";
import { reportsPage } from "./page-reports.js";
import { servicePage } from "./page-service.js";
import { trafficPage } from "./page-traffic.js";
import { badge, card, switcher } from "./parts.js";
import { releaseCharts, takeColours } from "./plot.js";
import { Watch } from "./watch.js";
import { zone } from "./zone.js";

const PAGES = [
  [/^\/?$/, fleetPage],
  [/^\/bridges\/(?<bridge>[\w-]+)$/, bridgePage],
  [/^\/bridges\/(?<bridge>[\w-]+)\/details\/(?<detail>[\w-]+)$/, detailPage],
  [/^\/bridges\/(?<bridge>[\w-]+)\/traffic$/, trafficPage],
  [/^\/plan$/, planPage],
  [/^\/reports$/, reportsPage],
  [/^\/register$/, registerPage],
  [/^\/alerts$/, alertsPage],
  [/^\/audit$/, auditPage],
  [/^\/service$/, servicePage],
];
const PATIENCE_MS = 4000;
const STARTING = "starting";
const EXPIRY_NOTICE_S = 7 * 86_400;
const part = (id) => document.getElementById(id);

let page = null;
let shownTo, tileServer;
let lost = false;
const troubles = new Map();
const isLeaving = () => localStorage.getItem("signing out") !== null;
const redraw = () => show({ stay: true });

function drawFrame() {
  const { simulated, problems } = session;
  const user = !isLeaving() && session.user;
  const here = location.hash.split("?")[0];
  const tabs = [
    ["Fleet", "#/"],
    ["Plan", "#/plan"],
    ["Alerts", "#/alerts"],
    ["Reports", "#/reports"],
    may("engineer") && seesAll() && ["Register", "#/register"],
    ["Audit log", "#/audit"],
    seesAll() && ["Service", "#/service"],
  ].filter(Boolean);
  const current = tabs.find(([, href]) => href === here) ?? tabs[0];
  patch(
    part("nav"),
    user &&
      tabs.map((tab) =>
        h("a", { href: tab[1], "aria-current": tab === current && "page" }, tab[0]),
      ),
  );
  patch(
    part("tools"),
    h("span.live", lost ? "○ Offline" : "● Live"),
    user &&
      switcher(
        "Unit of stress",
        [
          ["MPa", "MPa"],
          ["ksi", "ksi"],
        ],
        unit(),
        chooseUnit,
      ),
    user && h("button", { onclick: () => openDisplay(redraw) }, "Display"),
    user?.has_token && [
      h("span.user", `${user.name}, ${user.role}`),
      h("button", { onclick: signOut }, "Sign out"),
    ],
  );
  const banner = (tone, label, text) =>
    h(`p.banner.${tone}`, { "data-key": label }, badge(tone, label), text);
  const faults = problems.filter((problem) => problem !== STARTING);
  const asOf = session.now ? `The figures are those of ${zonedMoment(session.now)}. ` : "";
  patch(
    part("banners"),
    lost && banner("act", "Connection lost", `${asOf}Trying again.`),
    !lost &&
      problems.includes(STARTING) &&
      banner(
        "plan",
        "Starting",
        "After an install or an upgrade, Spanlife first compiles for a minute or two. " +
          "Messages wait meanwhile, and are counted when it is ready.",
      ),
    !lost && faults.length > 0 && banner("act", "Not all is counted", faults.join("; ")),
    !lost &&
      troubles.size > 0 &&
      banner("plan", "Not up to date", [...new Set(troubles.values())].join(" ")),
    user?.expires &&
      secondsBetween(session.now, user.expires) < EXPIRY_NOTICE_S &&
      banner(
        "plan",
        "Token",
        `Your token expires at ${zonedMoment(user.expires)}. Ask for a new one.`,
      ),
    simulated &&
      banner(
        "info",
        "Simulated",
        "These bridges and their traffic are simulated, and the clock may run fast.",
      ),
  );
  patch(
    part("footer"),
    user && [
      h("span", `Spanlife ${session.version}`),
      h("span", `Times are in ${zone()}. It is ${moment(session.now)}.`),
      h("a", { href: "docs" }, "API"),
    ],
  );
  document.body.classList.toggle("lost", lost);
}

function chooseUnit(name) {
  localStorage.setItem("unit", name);
  redraw();
}

/** Only the service can end a sign-in. Until it has, the page says so and keeps asking. */
function signOut() {
  localStorage.setItem("signing out", "");
  show();
  refresh();
}

function leavingPage() {
  const note =
    "This browser stays signed in until the service answers. Leave this page open, or clear the browser's cookies.";
  return { title: "Signing out", content: h("div.narrow", card("Not signed out yet", { note })) };
}

function signInPage() {
  const problem = h("p.problem", { role: "alert" });
  const onsubmit = (event) => {
    event.preventDefault();
    send("session", valuesOf(event.target)).then(refresh, (error) => patch(problem, error.message));
  };
  const token = field("Access token", "token", {
    type: "password",
    required: true,
    autocomplete: "current-password",
  });
  const form = h("form", { onsubmit }, token, problem, h("button.primary", "Sign in"));
  const note = [
    "Whoever runs this service makes one with ",
    h("code", "spanlife token create"),
    ".",
  ];
  return { title: "Sign in", content: h("div.narrow", card("Sign in", { note }, form)) };
}

function noteTrouble(job, error) {
  const expected = [Unanswered, Refusal, NotLoaded].some((kind) => error instanceof kind);
  if (error && !expected) console.error(error);
  if (error) troubles.set(job, error.message);
  else troubles.delete(job);
}

async function build(watch) {
  if (isLeaving()) return leavingPage();
  if (!session.user) return signInPage();
  const [path, query] = location.hash.slice(1).split("?");
  for (const [pattern, make] of PAGES) {
    const match = pattern.exec(path);
    if (match)
      return make(
        watch,
        { ...Object.fromEntries(new URLSearchParams(query)), ...match.groups },
        redraw,
      );
  }
  throw new Refusal(404, "there is no such page");
}

async function show({ stay = false } = {}) {
  page?.end();
  troubles.clear();
  applyTheme();
  takeColours();
  document.querySelectorAll(stay ? "dialog:not(.lasting)" : "dialog").forEach((one) => one.close());
  // The page before this one must not pass for it while it loads.
  part("main").dataset.answer = "pending";
  const top = stay ? scrollY : undefined;
  const watch = (page = new Watch(noteTrouble));
  const { title, crumbs, content } = await build(watch).catch((error) => {
    if (page === watch && !(error.status < 500)) setTimeout(() => page === watch && show(), 2000);
    const back = h("a", { href: "#/" }, "Go to the fleet");
    return {
      title: "Not shown",
      content: h("div.narrow", card("This page cannot be shown", { note: error.message }, back)),
    };
  });
  if (page !== watch) return;
  const trail =
    crumbs &&
    h("nav.crumbs", { "aria-label": "Breadcrumb" }, h("a", { href: "#/" }, "Fleet"), crumbs);
  releaseCharts(part("main"));
  part("main").replaceChildren(h("div.page", trail, content));
  document.title = `${title} · Spanlife`;
  drawFrame();
  delete part("main").dataset.answer;
  restoreScroll(top);
  if (stay) return;
  (part("main").querySelector("[name=token]") ?? part("main")).focus({ preventScroll: true });
}

async function checkSession() {
  try {
    const [signal, wasLeaving] = [AbortSignal.timeout(PATIENCE_MS), isLeaving()];
    if (wasLeaving) await request(url("session"), { method: "DELETE", signal });
    Object.assign(session, await get("session", {}, signal));
    if (wasLeaving) shownTo = localStorage.removeItem("signing out");
    if (lost) refresh();
    lost = false;
  } catch {
    lost = true;
  }
  drawFrame();
  // The document's own header names the tile server that it may ask.
  if (session.map && (tileServer ??= String(session.map.tile_url)) !== String(session.map.tile_url))
    location.reload();
  const reader = JSON.stringify([session.user, session.owner]);
  if (!lost && reader !== shownTo) {
    shownTo = reader;
    show();
  }
}

applyTheme();
onThemeChange(redraw);
part("skip").onclick = () => part("main").focus();
addEventListener("hashchange", () => show());
addEventListener("unhandledrejection", ({ reason }) => toast(reason.message));
new Watch().keep(checkSession);
