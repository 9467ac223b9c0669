// The map: stations, back-azimuths and earthquakes.

import { card, html, patch, svg } from "../base/dom.js";
import { clock, counted, degrees, seconds, stamp, STATES, words } from "../base/format.js";
import { tags } from "../base/network.js";
import { place, size } from "../base/quakes.js";
import { earthquakeLink, sensorLink } from "../base/route.js";
import { coasts, graticule, point, scaleBar } from "./basemap.js";
import { greatCircle, placeOf, projection } from "../base/projection.js";

const TOGETHER_S = 60;
const CROWD = 40; // stations or arrivals, beyond which names and errors are left out
const FAN = 30; // pixels
const ZOOMS = [1 / 64, 256];

export const strongestOfEach = (triggers) => [
  ...new Map(triggers.toSorted((a, b) => a.snr - b.snr).map((t) => [t.sensor, t])).values(),
];

/** Of triggers given newest first: each sensor's strongest P in the minute up to the newest. */
export function latestBearings(triggers) {
  const usable = triggers.filter((t) => t.phase === "P" && t.back_azimuth_deg != null);
  return strongestOfEach(usable.filter((t) => seconds(usable[0].time) - seconds(t.time) < TOGETHER_S));
}

/** A line that is fainter the larger its error, and a fan at the station that spans that error. */
function ray(view, station, bearing, detailed) {
  const kmPerPixel = view.kmPerPixel(station.latitude_deg);
  const along = (turn, km) => greatCircle(view, station, bearing.back_azimuth_deg + turn, km).map(point);
  const error = Math.min(bearing.back_azimuth_error_deg ?? 0, 90);
  const rim = [-1, -0.5, 0, 0.5, 1].map((part) => along(part * error, FAN * kmPerPixel).at(-1));
  const line = along(0, detailed ? (bearing.reach_km ?? 0.5 * view.width * kmPerPixel) : FAN * kmPerPixel);
  return [
    detailed && svg("polygon", { class: "wedge", points: [line[0], ...rim].join(" ") }),
    svg("polyline", { class: "ray", opacity: Math.max(0.25, 0.7 - error / 60).toFixed(2), points: line.join(" ") }),
  ];
}

/** Out of the tab order, as are the earthquakes: the tables lead to the same pages. */
function marker(view, station, half, chosen) {
  const [x, y] = view.at(station);
  const corners = [
    [x, y - half],
    [x + half, y + 0.7 * half],
    [x - half, y + 0.7 * half],
  ];
  return svg(
    "a",
    { href: sensorLink(station.sensor), tabindex: -1, class: chosen && "chosen" },
    svg("title", {}, `${station.sensor}: ${station.remark ?? words(station.state)}`),
    svg("polygon", { class: `station ${station.tone ?? STATES[station.state]}`, points: corners.map(point).join(" ") }),
  );
}

function circle(view, earthquake, isLatest) {
  const [cx, cy] = view.at(earthquake).map((value) => value.toFixed(1));
  const r = Math.max(isLatest ? 7 : 3, 1 + 2.2 * (earthquake.magnitude ?? 2)).toFixed(1);
  return svg(
    "a",
    { href: earthquakeLink(earthquake.id), tabindex: -1 },
    svg("title", {}, `${size(earthquake) ?? ""} ${place(earthquake)}, ${stamp(seconds(earthquake.time))} UTC`),
    svg("circle", { class: isLatest ? "quake latest" : "quake", cx, cy, r }),
  );
}

/** A star within the circle of its error. */
function epicentreMark(view, earthquake) {
  const [cx, cy] = view.at(earthquake);
  const r = (earthquake.horizontal_error_km ?? 0) / view.kmPerPixel(earthquake.latitude);
  const tips = Array.from({ length: 10 }, (_, n) => [n % 2 ? 3.6 : 9, (n * Math.PI) / 5]);
  const star = tips.map(([length, angle]) => point([cx + length * Math.sin(angle), cy - length * Math.cos(angle)]));
  return [svg("circle", { class: "error", cx, cy, r }), svg("polygon", { class: "epicentre", points: star.join(" ") })];
}

/** From the middle of the map toward a distant earthquake. */
function arrow({ width, height }, azimuth) {
  const length = 0.42 * Math.min(width, height);
  const transform = `translate(${width / 2} ${height / 2}) rotate(${azimuth})`;
  return svg("path", { class: "arrow", transform, d: `M0,0V${-length}m-7,12l7,-12l7,12` });
}

/** Names go above their stations, or else below, or are left out, so that none runs into a name or a station. */
function labels(view, stations, others) {
  const taken = others.map((s) => [...view.at(s), 5]);
  return stations.map((station) => {
    const [[x, y], name] = [view.at(station), station.sensor.split(".")[1]];
    const half = 4 * name.length;
    const isFree = (middle) =>
      taken.every(([u, v, wide]) => Math.abs(x - u) > half + wide || Math.abs(middle - v) > 11);
    const middle = [y - 13, y + 12].find(isFree);
    if (middle == null) return null;
    taken.push([x, middle, half]);
    return svg("text", { class: "name", x, y: middle + 4 }, name);
  });
}

function stationMarks(view, stations, chosen) {
  const inView = stations.filter((s) => view.at(s).every((at, n) => at > 0 && at < [view.width, view.height][n]));
  const crowded = inView.length > CROWD;
  const depth = (s) => (s.sensor === chosen ? -1 : Object.keys(STATES).indexOf(s.state));
  const half = (s) => (!crowded || s.sensor === chosen ? 6 : (s.tone ?? STATES[s.state]) === "good" ? 2.8 : 4);
  const named = [
    ...inView.filter((s) => s.sensor === chosen),
    ...inView.filter((s) => !crowded && s.sensor !== chosen),
  ];
  return [
    ...labels(view, named, crowded ? [] : inView),
    ...inView.toSorted((a, b) => depth(b) - depth(a)).map((s) => marker(view, s, half(s), s.sensor === chosen)),
  ];
}

/** The buttons zoom and a mouse drags; a finger scrolls the page. Returns the buttons. */
function steer(picture, camera, redraw) {
  const zoom = (factor) => () => {
    camera.zoom = Math.max(ZOOMS[0], Math.min(ZOOMS[1], camera.zoom * factor));
    redraw();
  };
  const reset = () => redraw(Object.assign(camera, { zoom: 1, shift: [0, 0] }));
  picture.ondragstart = (event) => event.preventDefault();
  picture.onpointermove = ({ buttons, pointerType, movementX, movementY }) => {
    if (buttons !== 1 || pointerType !== "mouse") return;
    const within = (angle) => Math.max(-170, Math.min(170, angle));
    camera.shift = [camera.shift[0] - movementX / camera.scale, camera.shift[1] + movementY / camera.scale].map(within);
    redraw();
  };
  const button = (text, title, onclick) => html("button", { title, "aria-label": title, onclick }, text);
  const buttons = [button("+", "Zoom in", zoom(2)), button("−", "Zoom out", zoom(0.5)), button("⌂", "Fit", reset)];
  return html("div", { class: "zoom" }, buttons);
}

/**
 * What it shows is `stations`, and any of: `bearings` (triggers or arrivals), `earthquakes` (newest first), `epicentre`
 * (one earthquake), `chosen` (a sensor), `fitted` (the stations that must be in view) and `legend`.
 */
export function stationMap(title = "Stations and back-azimuths") {
  const [ground, marks] = [coasts(), svg("g")];
  const picture = svg("svg", { role: "group", "aria-label": "Map" }, ground.node, marks);
  const camera = { zoom: 1, shift: [0, 0] };
  const frame = html(
    "div",
    { class: "map", hidden: "" },
    picture,
    steer(picture, camera, () => show(shown)),
  );
  const note = html("p", { class: "note" });
  let shown;

  function show(content) {
    const { stations, bearings = [], earthquakes = [], epicentre, chosen, fitted, legend } = (shown = content);
    const placed = stations.filter((s) => s.latitude_deg != null && s.longitude_deg != null);
    const located = [...earthquakes, epicentre].filter((e) => e?.latitude != null);
    const places = [...(fitted?.length ? fitted : placed), ...located].map(placeOf);
    frame.hidden = !places.length;
    if (frame.hidden)
      return patch(
        note,
        stations.length ? "No coordinates to show. They come from a source's inventory." : "No sensors yet.",
      );
    if (!frame.clientWidth) return;
    const focus = epicentre?.latitude == null ? null : placeOf(epicentre);
    const view = projection(places, frame.clientWidth, frame.clientHeight, { ...camera, focus });
    const byName = new Map(placed.map((s) => [s.sensor, s]));
    const aimed = bearings.filter((b) => b.back_azimuth_deg != null && byName.has(b.sensor));
    const direction = [epicentre, earthquakes[0]].find((e) => e?.kind === "distant")?.back_azimuth_deg;
    camera.scale = view.scale;
    ground.show(view);
    patch(
      marks,
      graticule(view),
      aimed.flatMap((b) => ray(view, byName.get(b.sensor), b, aimed.length <= CROWD)),
      stationMarks(view, placed, chosen),
      located
        .toReversed()
        .flatMap((e) => (e === epicentre ? epicentreMark(view, e) : circle(view, e, e === earthquakes[0]))),
      direction != null && arrow(view, direction),
      scaleBar(view),
    );
    const since = aimed.length && clock(Math.min(...aimed.map((b) => seconds(b.time))));
    const missing = stations.length - placed.length;
    patch(
      note,
      legend ?? (since ? `${counted(aimed.length, "arrival")} from ${since} UTC, pointing to the source. ` : null),
      direction == null ? null : `The arrow points to the distant earthquake, at ${degrees(direction)}. `,
      missing ? `No coordinates for ${counted(missing, "sensor")}.` : null,
      tags(placed.map((s) => s.sensor)),
    );
  }

  new ResizeObserver(() => shown && requestAnimationFrame(() => show(shown))).observe(frame);
  return { node: card(title, frame, note), show };
}
