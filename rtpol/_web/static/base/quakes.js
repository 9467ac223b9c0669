// Earthquakes in words, and their table.

import { html } from "./dom.js";
import { degrees, duration, kilometres, NONE, seconds, stamp } from "./format.js";
import { azimuth, KM_PER_DEGREE, separation } from "./projection.js";
import { tags } from "./network.js";
import { earthquakeLink } from "./route.js";

const COMPASS = ["north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"];
const STRONG = 4; // a magnitude from which an earthquake is widely felt

const compass = (angle) => COMPASS[Math.round((angle + 360) / 45) % 8];

export const standing = (earthquakes) => earthquakes.filter((e) => e.status !== "withdrawn");
export const size = (e) => (e.magnitude == null ? null : `M${e.magnitude.toFixed(1)}`);

export const coordinates = ({ latitude, longitude }, decimals) =>
  `${Math.abs(latitude).toFixed(decimals)}°${latitude < 0 ? "S" : "N"} ` +
  `${Math.abs(longitude).toFixed(decimals)}°${longitude < 0 ? "W" : "E"}`;

export function place(e) {
  if (e.kind === "local") return e.region ?? coordinates(e, 2);
  if (e.back_azimuth_deg == null) return "Distant earthquake";
  return `Distant earthquake, to the ${compass(e.back_azimuth_deg)}`;
}

/** A region can be as large as a country, so this says more of where it was. */
export function fromNearest(e, stations) {
  const placed = stations.filter((s) => s.latitude_deg != null);
  if (e.latitude == null || !placed.length) return null;
  const nearest = placed.reduce((best, s) => (separation(s, e) < separation(best, e) ? s : best));
  const [away, name] = [kilometres(separation(nearest, e) * KM_PER_DEGREE), nearest.sensor.split(".")[1]];
  return `${away} ${compass(azimuth(nearest, e))} of station ${name}${nearest.description ? ` (${nearest.description})` : ""}`;
}

export function age(e, { now, isReplay }) {
  const time = Math.max(0, Math.round(now - seconds(e.time)));
  const elapsed = time < 90 ? `${time} s` : time < 7200 ? `${Math.round(time / 60)} min` : duration(time);
  return isReplay ? `${elapsed} before the newest data` : `${elapsed} ago`;
}

/** Short facts on one line, which breaks only between them. */
export const inLine = (...parts) =>
  html(
    "p",
    { class: "muted in-line" },
    parts.filter(Boolean).map((part) => html("span", {}, part)),
  );

export function badge(e) {
  const tone = e.status === "withdrawn" || e.kind === "distant" ? "faint" : e.magnitude >= STRONG ? "strong" : "";
  const title = e.magnitude == null ? "It has no magnitude" : e.magnitude_type;
  return html("span", { class: `magnitude ${tone}`, title }, e.kind === "distant" ? "far" : (size(e) ?? "M?"));
}

export const marks = (e) => [
  ...(e.status === "final" ? [] : [html("span", { class: "tag plain" }, e.status)]),
  ...tags(e.networks),
];

function timeLink(e) {
  const text = stamp(seconds(e.time));
  const attributes = { href: earthquakeLink(e.id), "data-key": e.id, title: e.time };
  return html("a", attributes, text.slice(0, -3), html("span", { class: "wide" }, text.slice(-3)));
}

export const QUAKE = {
  size: { title: "Size", cell: badge },
  time: { title: "Time, UTC", cell: timeLink },
  place: { title: "Where", class: "wrap", cell: (e) => html("span", {}, place(e), marks(e)) },
  position: {
    title: "Position",
    class: "extra",
    cell: (e) => (e.latitude == null ? `toward ${degrees(e.back_azimuth_deg)}` : coordinates(e, 3)),
  },
  error: {
    title: "Error",
    class: "number wide",
    hint: "The radius that holds the epicentre two times in three",
    cell: (e) => (e.horizontal_error_km == null ? NONE : `±${kilometres(e.horizontal_error_km)}`),
  },
  depth: { title: "Depth", class: "number wide", cell: (e) => kilometres(e.depth_km) },
  stations: { title: "Stations", class: "number wide", cell: (e) => e.stations },
};
