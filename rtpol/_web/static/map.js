// The stations on Mercator's projection, which keeps angles, with back-azimuths as great circles.

import { card, html, patch, svg } from "./dom.js";
import { clock, counted, seconds, STATES, words } from "./format.js";
import { sensorLink } from "./route.js";

const [WIDTH, HEIGHT, MARGIN] = [400, 290, 34];
const RADIAN = 180 / Math.PI;
const KM_PER_DEGREE = 111.2;
const TOGETHER_S = 60;
const CROWD = 40; // stations or arrivals, beyond which names and errors are left out

const wrap = (degrees) => ((((degrees + 180) % 360) + 360) % 360) - 180;
const northing = (latitude) => Math.asinh(Math.tan(Math.max(-85, Math.min(85, latitude)) / RADIAN)) * RADIAN;
const latitudeOf = (north) => Math.atan(Math.sinh(north / RADIAN)) * RADIAN;
const point = ([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`;

export const strongestOfEach = (triggers) => [
  ...new Map(triggers.toSorted((a, b) => a.snr - b.snr).map((t) => [t.sensor, t])).values(),
];

/** Of triggers given newest first: each sensor's strongest P in the minute up to the newest. */
export function latestBearings(triggers) {
  const usable = triggers.filter((t) => t.phase === "P" && t.back_azimuth_deg != null);
  return strongestOfEach(usable.filter((t) => seconds(usable[0].time) - seconds(t.time) < TOGETHER_S));
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((digit) => digit * power).find((step) => step >= least);
}

/** Fits the stations, also where they straddle the date line. */
function projection(stations) {
  const sum = (f) => stations.reduce((total, s) => total + f(s.longitude_deg / RADIAN), 0);
  const meridian = Math.atan2(sum(Math.sin), sum(Math.cos)) * RADIAN;
  const extent = (values) => [
    (Math.min(...values) + Math.max(...values)) / 2,
    Math.max(...values) - Math.min(...values),
  ];
  const [east, wide] = extent(stations.map((s) => wrap(s.longitude_deg - meridian)));
  const [north, high] = extent(stations.map((s) => northing(s.latitude_deg)));
  const least = wide || high ? 0.002 : 1;
  const scale = Math.min((WIDTH - 2 * MARGIN) / Math.max(wide, least), (HEIGHT - 2 * MARGIN) / Math.max(high, least));
  const centre = meridian + east;
  return {
    scale,
    centre,
    north,
    x: (longitude) => WIDTH / 2 + wrap(longitude - centre) * scale,
    y: (latitude) => HEIGHT / 2 - (northing(latitude) - north) * scale,
  };
}

function graticule({ scale, centre, north, x, y }) {
  const [halfWide, halfHigh] = [Math.min(180, WIDTH / 2 / scale), HEIGHT / 2 / scale];
  const step = halfWide > 100 ? 60 : roundStep(halfWide / 3.5);
  const multiples = (low, high) =>
    Array.from(
      { length: Math.floor(high / step) - Math.ceil(low / step) + 1 },
      (_, n) => (Math.ceil(low / step) + n) * step,
    );
  const name = (angle, sides) => `${Number(Math.abs(angle).toFixed(4))}°${angle % 180 ? sides[Number(angle < 0)] : ""}`;
  const meridians = multiples(centre - halfWide, centre + halfWide).flatMap((angle) => [
    svg("path", { class: "graticule", d: `M${x(angle)},0V${HEIGHT}` }),
    x(angle) < WIDTH - 45 && svg("text", { x: x(angle) + 3, y: HEIGHT - 4 }, name(wrap(angle), "EW")),
  ]);
  const parallels = multiples(latitudeOf(north - halfHigh), latitudeOf(north + halfHigh)).flatMap((angle) => [
    svg("path", { class: "graticule", d: `M0,${y(angle)}H${WIDTH}` }),
    y(angle) > 14 && y(angle) < HEIGHT - 14 && svg("text", { x: 4, y: y(angle) - 3 }, name(angle, "NS")),
  ]);
  return [...meridians, ...parallels];
}

function scaleBar({ scale, north }) {
  const kmPerUnit = (KM_PER_DEGREE * Math.cos(latitudeOf(north) / RADIAN)) / scale;
  const km = roundStep(35 * kmPerUnit);
  return [
    svg("path", { class: "scale", d: `M${WIDTH - 10},18v4h${-km / kmPerUnit}v-4` }),
    svg("text", { x: WIDTH - 12, y: 14, "text-anchor": "end" }, `${Number(km.toPrecision(1))} km`),
  ];
}

/** Points along the great circle that leaves a station at that azimuth. */
function greatCircle(view, station, azimuth, reach) {
  const [latitude, heading] = [station.latitude_deg / RADIAN, azimuth / RADIAN];
  const length = Math.min(30, (reach * Math.cos(latitude)) / view.scale) / RADIAN;
  return Array.from({ length: 9 }, (_, n) => {
    const arc = (length * n) / 8;
    const sine = Math.sin(latitude) * Math.cos(arc) + Math.cos(latitude) * Math.sin(arc) * Math.cos(heading);
    const turn = Math.atan2(
      Math.sin(heading) * Math.sin(arc) * Math.cos(latitude),
      Math.cos(arc) - Math.sin(latitude) * sine,
    );
    return point([view.x(station.longitude_deg) + turn * RADIAN * view.scale, view.y(Math.asin(sine) * RADIAN)]);
  });
}

/** A line that is fainter the larger its error, and a fan at the station that spans that error. */
function ray(view, station, trigger, detailed) {
  const along = (turn, reach) => greatCircle(view, station, trigger.back_azimuth_deg + turn, reach);
  const error = Math.min(trigger.back_azimuth_error_deg ?? 0, 90);
  const rim = [-1, -0.5, 0, 0.5, 1].map((part) => along(part * error, 30).at(-1));
  const line = along(0, detailed ? 0.65 * WIDTH : 30);
  return [
    detailed && svg("polygon", { class: "wedge", points: [line[0], ...rim].join(" ") }),
    svg("polyline", { class: "ray", opacity: Math.max(0.25, 0.9 - error / 40).toFixed(2), points: line.join(" ") }),
  ];
}

/** Out of the tab order: the tables lead to the same pages. */
function marker(view, station, size, chosen) {
  const [x, y] = [view.x(station.longitude_deg), view.y(station.latitude_deg)];
  const corners = [
    [x, y - size],
    [x + size, y + 0.7 * size],
    [x - size, y + 0.7 * size],
  ];
  return svg(
    "a",
    { href: sensorLink(station.sensor), tabindex: -1, class: chosen && "chosen" },
    svg("title", {}, `${station.sensor}: ${words(station.state)}`),
    svg("polygon", { class: `station ${STATES[station.state]}`, points: corners.map(point).join(" ") }),
  );
}

const label = (view, { sensor, latitude_deg: latitude, longitude_deg: longitude }) =>
  svg("text", { class: "name", x: view.x(longitude), y: view.y(latitude) - 9 }, sensor.split(".")[1]);

/** The stations whose names can be written without running into each other. */
function withRoom(view, stations) {
  const apart = (a, b) =>
    Math.abs(view.x(a.longitude_deg) - view.x(b.longitude_deg)) > 34 ||
    Math.abs(view.y(a.latitude_deg) - view.y(b.latitude_deg)) > 11;
  return stations.reduce((named, s) => (named.every((other) => apart(s, other)) ? [...named, s] : named), []);
}

export function stationMap() {
  const picture = svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "group", "aria-label": "Station map" });
  const [frame, note] = [html("div", { class: "map", hidden: "" }, picture), html("p", { class: "note" })];

  function show(stations, triggers, chosen) {
    const placed = stations.filter((s) => s.latitude_deg != null && s.longitude_deg != null);
    frame.hidden = !placed.length;
    if (!placed.length) return patch(note, "No coordinates to show. They come from a source's inventory (StationXML).");
    const [view, byName] = [projection(placed), new Map(placed.map((s) => [s.sensor, s]))];
    const aimed = triggers.filter((t) => t.back_azimuth_deg != null && byName.has(t.sensor));
    const crowded = placed.length > CROWD;
    const named = withRoom(view, [...placed.filter((s) => s.sensor === chosen), ...(crowded ? [] : placed)]);
    const depth = (s) => (s.sensor === chosen ? -1 : Object.keys(STATES).indexOf(s.state));
    const size = (s) => (!crowded || s.sensor === chosen ? 6 : s.state === "running" ? 2.4 : 4);
    const rays = aimed.flatMap((t) => ray(view, byName.get(t.sensor), t, aimed.length <= CROWD));
    patch(
      picture,
      graticule(view),
      crowded ? [] : rays,
      placed.toSorted((a, b) => depth(b) - depth(a)).map((s) => marker(view, s, size(s), s.sensor === chosen)),
      crowded ? rays : [],
      named.map((s) => label(view, s)),
      scaleBar(view),
    );
    const since = aimed.length && clock(Math.min(...aimed.map((t) => seconds(t.time))));
    const missing = stations.length - placed.length;
    patch(
      note,
      since ? `${counted(aimed.length, "arrival")} from ${since} UTC, pointing to the source. ` : null,
      missing ? `No coordinates for ${counted(missing, "sensor")}.` : null,
    );
  }

  return { node: card("Stations and back-azimuths", frame, note), show };
}
