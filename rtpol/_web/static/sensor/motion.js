// Particle motion and its attributes, raw beside filtered.

import { card, html, patch, prepare } from "../base/dom.js";
import { amplitude, clock, degrees, duration, fixed, NONE } from "../base/format.js";

const ROWS = [
  ["From, UTC", (m) => clock(m.start_s, 2)],
  ["RMS", (m, units) => amplitude(m.rms, units)],
  ["Degree of pol.", (m) => fixed(m.degree_of_polarization, 2)],
  ["Rectilinearity", (m) => fixed(m.rectilinearity, 2)],
  ["Planarity", (m) => fixed(m.planarity, 2)],
  ["Baz, if P", (m) => degrees(m.back_azimuth_deg)],
  ["Incidence", (m) => degrees(m.incidence_deg)],
];

/** From above, and from the side: along the motion's azimuth where that is known. Both have one scale. */
function drawMotion(canvas, trace, tone) {
  const { pen, width, height, em, colour, text, line } = prepare(canvas);
  if (!trace?.motion) return text("no samples", width / 2, height / 2, "muted", "center");
  const {
    samples: [up, north, east],
    back_azimuth_deg: back,
  } = trace.motion;
  const [first, second, third] = trace.components;
  const away = ((back + 180) * Math.PI) / 180;
  const side =
    back == null ? [north, second] : [north.map((value, n) => value * Math.cos(away) + east[n] * Math.sin(away)), "R"];
  const reach = up.reduce((most, value, n) => Math.max(most, Math.hypot(value, north[n], east[n])), 0) || 1;
  const radius = Math.min(width / 4, height / 2) - 3;
  [
    [east, third, north, second],
    [...side, up, first],
  ].forEach(([xs, xName, ys, yName], panel) => {
    const [x, y] = [(width * (1 + 2 * panel)) / 4, height / 2];
    line(x - radius, y, x + radius, y, "line");
    line(x, y - radius, x, y + radius, "line");
    text(xName, x + radius, y + 0.7 * em, "muted", "right");
    text(yName, x - 3, y - radius + 0.4 * em, "muted", "right");
    Object.assign(pen, { strokeStyle: colour(tone), lineWidth: 1 });
    pen.beginPath();
    xs.forEach((value, n) => pen.lineTo(x + (value / reach) * radius, y - (ys[n] / reach) * radius));
    pen.stroke();
  });
}

export function motionCard(control) {
  const figures = ["Raw", "Filtered"].map((name) =>
    html(
      "figure",
      {},
      html("figcaption", {}, name),
      html("canvas", { role: "img", "aria-label": `${name} particle motion` }),
    ),
  );
  const values = html("table", { class: "compact", "aria-label": "Polarization" });
  const node = card("Particle motion", html("div", { class: "motions" }, figures), values);
  node.firstChild.classList.add("apart");
  node.firstChild.append(control);

  function show(answer, filter, units) {
    const traces = filter ? [answer?.raw, answer?.filtered] : [answer?.raw];
    const window = answer?.raw?.motion?.window_s;
    const cells = (value) =>
      traces.map((t) => html("td", { class: "number" }, t?.motion ? value(t.motion, units) : NONE));
    const titles = ["Raw", filter].slice(0, traces.length).map((name) => html("th", { class: "number" }, name));
    figures[1].hidden = !filter;
    patch(figures[1].firstChild, filter);
    traces.forEach((trace, n) => drawMotion(figures[n].lastChild, trace, n ? "filtered" : "raw"));
    patch(
      values,
      html("thead", {}, html("tr", {}, html("th", {}, window ? `Over ${duration(window)}` : ""), titles)),
      html(
        "tbody",
        {},
        ROWS.map(([name, value]) => html("tr", {}, html("td", { class: "muted" }, name), cells(value))),
      ),
    );
  }

  return { node, show };
}
