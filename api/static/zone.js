// The time zone that the pages speak in.

import { session } from "./net.js";

const QUARTER_MS = 900_000;
const DAY_MS = 86_400_000;
const clocks = new Map();

function clockOf(name) {
  if (!clocks.has(name)) {
    const parts = {
      dateStyle: "short",
      timeStyle: "medium",
      timeZone: name.replace(/^UTC(?=.)/, ""),
    };
    try {
      clocks.set(name, { format: new Intl.DateTimeFormat("sv-SE", parts), offsets: new Map() });
    } catch {
      clocks.set(name, null);
    }
  }
  return clocks.get(name);
}

/** The reader's choice, or else the owner's. UTC if this browser does not know that. */
export function zone() {
  const name = localStorage.getItem("zone") ?? session.owner?.timezone ?? "UTC";
  return clockOf(name) ? name : "UTC";
}

/** Clocks change on a quarter hour, and a chart asks for thousands of times. */
function offsetMs(ms) {
  const [{ format, offsets }, quarter] = [
    clockOf(zone()),
    Math.floor(ms / QUARTER_MS) * QUARTER_MS,
  ];
  if (!offsets.has(quarter))
    offsets.set(quarter, Date.parse(`${format.format(quarter).replace(" ", "T")}Z`) - quarter);
  return offsets.get(quarter);
}

/** What a clock in the zone shows, as 2031-05-01T08:00:00.000. */
export function wallClock(time) {
  const ms = Date.parse(time);
  return new Date(ms + offsetMs(ms)).toISOString().slice(0, -1);
}

/** The times in UTC at which the clock shows this: none or two where it is changed. */
export function timesOf(wall) {
  const ms = Date.parse(`${wall}Z`);
  if (Number.isNaN(ms)) return [];
  const guesses = new Set([ms - DAY_MS, ms + DAY_MS].map((near) => ms - offsetMs(near)));
  return [...guesses]
    .filter((one) => one + offsetMs(one) === ms)
    .map((one) => new Date(one).toISOString());
}
