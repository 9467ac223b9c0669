// What the daemon's answers mean for the person on duty: states, delays, labels and which filter to show.

import { html } from "./dom.js";
import { duration, median } from "./format.js";

export const LATE_S = 60;
const REPLAY_S = 86_400; // data that arrives later than this is taken for a replay, and has its own clock
const ALL_WELL = "all filters and triggers are running";

let labels = new Map();
let liveFilters = [];

export const setLabels = (byNetwork) => (labels = new Map(Object.entries(byNetwork)));
export const labelOf = (name) => labels.get(name.split(".")[0]);

/** The labels of these networks or sensors, each once. */
export const tags = (names) =>
  [...new Set(names.map(labelOf))].filter(Boolean).map((label) => html("span", { class: "tag" }, label));
export const tagged = (sensor) => html("span", {}, sensor, tags([sensor]));

const isLearning = (station, stage) => station.noise[stage]?.state === "warming_up";

/**
 * A stale one's delay is the age of its last sample. `now` is the clock against which ages are told.
 */
export function describeNetwork(status, reported, earthquakes) {
  const stations = reported.map((s) => ({
    ...s,
    delay: s.state === "stale" && s.last_sample_s != null ? status.now_s - s.last_sample_s : s.feed_delay_s,
  }));
  const newest = newestSample(stations);
  const delay = median(stations.map((s) => s.feed_delay_s).filter((value) => value != null));
  const isReplay = delay > REPLAY_S;
  liveFilters = status.filters.filter((f) => f.method === "du-live").map((f) => f.name);
  return { status, stations, earthquakes, newest, delay, isReplay, now: isReplay ? newest : status.now_s };
}

export function newestSample(stations) {
  const newest = stations.reduce((time, s) => Math.max(time, s.last_sample_s ?? -Infinity), -Infinity);
  return isFinite(newest) ? newest : null;
}

export const delayBadge = ({ delay }) => html("span", { class: delay > LATE_S && "late" }, duration(delay));

export const faultNote = ({ check }) =>
  check?.faults.length ? `seems ${check.faults.join(" and ").replaceAll("_", " ")}` : null;

export const notes = (station) =>
  [station.reason !== ALL_WELL && station.reason, faultNote(station), station.left_out, station.description]
    .filter(Boolean)
    .join(" · ");

/** Of these names, one that uses du-live. */
export const liveFilter = (names) => names.find((name) => liveFilters.includes(name));

/** One that has output now: du-live if it has learned the noise, or else the quickest that has. */
export function bestFilter(station) {
  const delays = station?.lookahead_s ?? {};
  const names = Object.keys(delays).sort((a, b) => delays[a] - delays[b]);
  const ready = names.filter((name) => !isLearning(station, `filter ${name}`));
  return liveFilter(ready) ?? ready[0] ?? names[0];
}
