// Numbers, times and states in words. Times are Unix seconds, shown in UTC.

import { html } from "./dom.js";

export const NONE = "–";

/** Worst first, each with its tone. */
export const STATES = {
  failed: "bad",
  stale: "bad",
  paused: "warn",
  incomplete: "warn",
  degraded: "warn",
  waiting: "idle",
  warming_up: "busy",
  running: "good",
};

export const words = (name) => name.replaceAll("_", " ");
export const stateBadge = (state) => html("span", { class: `state ${STATES[state]}` }, words(state));
export const phaseName = (trigger) => trigger.phase ?? "?";
export const phaseTone = (trigger) => (["P", "S"].includes(trigger.phase) ? trigger.phase : "other");

export const iso = (time) => new Date(Math.round(time * 1000)).toISOString();
export const day = (time) => iso(time).slice(0, 10);
export const clock = (time, decimals = 0) =>
  decimals ? iso(time + 0.5 / 10 ** decimals).slice(11, 20 + decimals) : iso(time).slice(11, 19);

/** Null unless it is a time that the daemon accepts. */
export function seconds(text) {
  const time = Date.parse(text ?? "") / 1000;
  return Math.abs(time) < 9e9 ? time : null;
}

export const stamp = (time, decimals = 0) => `${day(time)} ${clock(time, decimals)}`;
export const lengthName = (time) => (time < 60 ? `${time} s` : time < 3600 ? `${time / 60} min` : `${time / 3600} h`);

export const signed = (value, decimals) =>
  value == null ? NONE : `${value < 0 ? "−" : "+"}${Math.abs(value).toFixed(decimals)}`;
export const kilometres = (value) => (value == null ? NONE : `${value.toFixed(Math.abs(value) < 10 ? 1 : 0)} km`);
export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
export const fixed = (value, decimals) => (value == null ? NONE : value.toFixed(decimals));
export const degrees = (value) => (value == null ? NONE : `${Math.round(value) % 360}°`);
export const round = (value) => (value == null ? NONE : String(Number(value.toPrecision(3))));
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export function bearing({ back_azimuth_deg: angle, back_azimuth_error_deg: error }) {
  return angle == null || error == null ? degrees(angle) : `${degrees(angle)} ±${Math.ceil(error)}`;
}

export function duration(time) {
  if (time == null) return NONE;
  const units = [
    [31_557_600, "y", 1],
    [86_400, "d", 2],
    [3600, "h", 2],
    [60, "min", 5],
    [1, "s", 0],
  ];
  const [size, unit] = units.find(([size, , least]) => Math.abs(time) >= size * least);
  return `${(time / size).toFixed(Math.abs(time / size) < 10 ? 1 : 0)} ${unit}`;
}

/** Ground motion gets an SI prefix; counts and unknown units stay as they are. */
export function amplitude(value, units) {
  if (value == null) return NONE;
  const name = (units ?? "").replace(/\/s(\*\*2|\^?2|\/s)$/, "/s²");
  const step = Math.floor(Math.log10(value) / 3);
  if (/^m(\/s²?)?$/.test(name) && step >= -4 && step <= 0) {
    return `${round(value / 1000 ** step)} ${["", "m", "µ", "n", "p"][-step]}${name}`;
  }
  const plain = value === 0 || (value >= 0.01 && value < 1e6);
  return `${plain ? round(value) : value.toExponential(1).replace("+", "")} ${name}`;
}
