// What is shown lives in the address's fragment, so that any view can be shared as a link.

import { iso, seconds } from "./format.js";

export function current() {
  const [path, query] = location.hash.replace(/^#\/?/, "").split("?");
  const [page, name = ""] = path.split("/");
  return { path, page, name, query: new URLSearchParams(query) };
}

export const parameter = (name) => current().query.get(name);

export function link(path, parameters = {}) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null && value !== ""));
  return `#/${path}${query.size ? "?" : ""}${query.toString().replaceAll("%3A", ":")}`;
}

/** Change the view without adding to the browser's history. Null removes a parameter. */
export function change(parameters) {
  const { path, query } = current();
  location.replace(link(path, { ...Object.fromEntries(query), ...parameters }));
}

export const earthquakeLink = (id) => link(`earthquake/${encodeURIComponent(id)}`);
export const sensorLink = (sensor) => link(`sensor/${sensor}`);

/** A sensor's page, standing still at that time. */
export const momentLink = (sensor, time) =>
  link(`sensor/${sensor}`, { filter: parameter("filter"), end: iso(time + 45), span: 60, at: iso(time) });

export function triggerLink(trigger) {
  const onset = seconds(trigger.time);
  const [span, window] = (trigger.dominant_hz ?? Infinity) < 1 ? [60, 10] : [30, 1];
  return link(`sensor/${trigger.sensor}`, {
    filter: parameter("filter"),
    trigger: trigger.id,
    end: iso(onset + 0.75 * span),
    span,
    at: iso(onset),
    window,
  });
}
