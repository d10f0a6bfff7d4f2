// Numbers, times and units as they are shown.

import { h } from "./dom.js";
import { session } from "./net.js";
import { wallClock, zone } from "./zone.js";

const MPA_PER_KSI = 6.894757;
const RAISED = Object.fromEntries([..."-0123456789"].map((c, i) => [c, "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"[i]]));
export const NOTHING = "–";

export const unit = () => localStorage.getItem("unit") ?? session.owner?.stress_unit ?? "MPa";
export const inUnit = (mpa) => (unit() === "ksi" ? mpa / MPA_PER_KSI : mpa);
export const toMpa = (value) => (unit() === "ksi" ? value * MPA_PER_KSI : value);
export const stress = (mpa) => `${inUnit(mpa).toFixed(unit() === "ksi" ? 2 : 1)}\u00a0${unit()}`;

const STRESS =
  /\b(?:(\d[\d,]*(?:\.\d+)?) (to|and) )?(\d[\d,]*(?:\.\d+)?(?:e[+-]?\d+)?) MPa\b(?!√)/g;
const TIME = /\b(\d{4}-\d\d-\d\d) (\d\d:\d\d:\d\d) UTC/g;
const converted = (digits) => stress(Number(digits.replaceAll(",", "")));

/** A sentence from the service, with its stresses in the chosen unit and its times in the zone. */
export function sentence(text) {
  const zoned = text.replace(TIME, (_, day, time) => zonedMoment(`${day}T${time}Z`));
  if (unit() === "MPa") return zoned;
  return zoned.replace(
    STRESS,
    (_, first, joint, last) => (first ? `${converted(first)} ${joint} ` : "") + converted(last),
  );
}

/** The service puts commands between backticks. */
export const withCode = (text) =>
  text.split(/`([^`]+)`/).map((part, i) => (i % 2 ? h("code", part) : part));

export function number(value, digits = 4) {
  if (value == null) return NOTHING;
  if (value === 0) return "0";
  if (Math.abs(value) >= 0.001 && Math.abs(value) < 10 ** digits) return value.toPrecision(digits);
  const [mantissa, exponent] = value.toExponential(digits - 1).split("e");
  return `${mantissa}\u202f×\u202f10${[...String(Number(exponent))].map((c) => RAISED[c]).join("")}`;
}

/** Rounded down, so that 100 % means that nothing is missing. */
export const percent = (share) => `${Math.floor(share * 1000 + 1e-6) / 10}\u202f%`;
export const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const words = (id) => id.charAt(0).toUpperCase() + id.slice(1).replaceAll(/[-_]/g, " ");

export const money = (amount, currency) =>
  `${amount.toLocaleString("en", { minimumFractionDigits: amount % 1 ? 2 : 0, maximumFractionDigits: 2 })} ${currency}`.trim();

export const date = (time) => (time ? wallClock(time).slice(0, 10) : NOTHING);
export const moment = (time) => (time ? wallClock(time).slice(0, 19).replace("T", " ") : NOTHING);
export const zonedMoment = (time) => `${moment(time)} ${zone()}`;
export const shifted = (time, seconds) => new Date(Date.parse(time) + seconds * 1000).toISOString();
export const secondsBetween = (start, end) => (Date.parse(end) - Date.parse(start)) / 1000;

export function duration(seconds) {
  const units = [
    [31_557_600, "years"],
    [86_400, "days"],
    [3600, "h"],
    [60, "min"],
  ];
  const [size, name] = units.find(([length]) => seconds >= 2 * length) ?? [1, "s"];
  return seconds < 1 ? "under 1 s" : `${Math.round(seconds / size)}\u00a0${name}`;
}

export function ago(time) {
  if (!time) return "never";
  const seconds = secondsBetween(time, session.now);
  return seconds < 5 ? "just now" : `${duration(seconds)} ago`;
}
