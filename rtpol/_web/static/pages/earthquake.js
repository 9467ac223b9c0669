// One earthquake: its origin, record section, arrivals and files.

import { get } from "../base/api.js";
import { card, facts, group, html, patch } from "../base/dom.js";
import {
  amplitude,
  clock,
  counted,
  degrees,
  fixed,
  kilometres,
  round,
  seconds,
  signed,
  stamp,
} from "../base/format.js";
import { tagged } from "../base/network.js";
import { age, badge, coordinates, fromNearest, inLine, marks, place } from "../base/quakes.js";
import { momentLink } from "../base/route.js";
import { table, TRIGGER } from "../base/table.js";
import { stationMap } from "../plots/map.js";
import { recordSection } from "../plots/section.js";
import { download } from "./earthquakes.js";

const PAST = 1.15; // a back-azimuth is drawn to this many times the epicentre's distance

const sensorCell = (a) =>
  html("a", { href: momentLink(a.sensor, seconds(a.time)), "data-key": a.sensor + a.phase }, tagged(a.sensor));
const number = (title, hint, cell, more = "") => ({ title, hint, cell, class: `number ${more}` });

const ARRIVALS = [
  { title: "Sensor", cell: sensorCell },
  TRIGGER.phase,
  { title: "Time, UTC", class: "wide", cell: (a) => clock(seconds(a.time), 2) },
  number("Distance", "From the epicentre", (a) => kilometres(a.distance_km), "local"),
  number("Residual", "Observed less predicted", (a) => `${signed(a.residual_s, 2)} s`),
  number("Weight", "In the location", (a) => fixed(a.weight, 2), "extra"),
  number("Baz", "The back-azimuth that the sensor measured", (a) => degrees(a.back_azimuth_deg), "wide"),
  number("Baz off by", "Measured less predicted, in degrees", (a) => signed(a.back_azimuth_residual_deg, 0), "wide"),
  number(
    "Amplitude",
    "Wood-Anderson, at unit magnification",
    (a) => amplitude(a.amplitude_nm && a.amplitude_nm * 1e-9, "m"),
    "wide local",
  ),
  number("ML", "This station's magnitude", (a) => fixed(a.magnitude, 1), "local"),
];

const within = (text, error, format) => (error == null ? text : `${text} ±${format(error)}`);

function describe(e, stations) {
  const sized =
    e.magnitude != null &&
    within(`${e.magnitude_type} ${fixed(e.magnitude, 1)}`, e.magnitude_error, (m) => fixed(m, 1));
  const own =
    e.kind === "local"
      ? [
          ["Epicentre", within(coordinates(e, 3), e.horizontal_error_km, kilometres)],
          ["Depth", within(kilometres(e.depth_km), e.depth_error_km, kilometres)],
          ["Magnitude", sized || "not measured"],
          ["Gap", degrees(e.gap_deg)],
        ]
      : [
          ["Back-azimuth", degrees(e.back_azimuth_deg)],
          ["Slowness", `${fixed(e.slowness_s_per_deg, 1)} s/°`],
        ];
  const used = `${e.arrivals.length} at ${counted(stations, "station")}`;
  return facts([
    ...own,
    ["Arrivals", used],
    ["RMS", `${fixed(e.rms_s, 2)} s`],
    ["Score", round(e.score)],
    ["Revision", e.revision],
  ]);
}

function mapContent(earthquake, stations) {
  const used = new Set(earthquake.arrivals.map((a) => a.sensor));
  const marked = stations.map((s) =>
    used.has(s.sensor)
      ? { ...s, tone: "busy", remark: "has an arrival" }
      : { ...s, tone: "silent", remark: "no arrival" },
  );
  const origin =
    earthquake.kind === "local" ? "The circle round the star holds the epicentre two times in three. " : "";
  return {
    stations: marked,
    fitted: marked.filter((s) => used.has(s.sensor) && s.latitude_deg != null),
    bearings: earthquake.arrivals
      .filter((a) => a.phase === "P")
      .map((a) => ({ ...a, reach_km: a.distance_km && PAST * a.distance_km })),
    epicentre: earthquake,
    legend: `${origin}Lines are measured back-azimuths. Hollow stations have no arrival. `,
  };
}

function decoded(name) {
  try {
    return decodeURIComponent(name);
  } catch {
    return name;
  }
}

export function earthquakePage(name) {
  const id = decoded(name);
  const [title, about] = [html("div", { class: "headline" }), html("dl", { class: "facts large" })];
  const [files, map, arrivals] = [group("Downloads"), stationMap("Map"), table("Arrivals", ARRIVALS)];
  const section = recordSection(id, showFiles);
  const details = [section.node, map.node, card("Arrivals and station magnitudes", arrivals.node)];
  let found = null;

  function showFiles(filter, isHeld) {
    patch(
      files,
      download("QuakeML", "earthquakes", { id, format: "quakeml" }),
      isHeld && download("miniSEED, raw", "earthquakes/waveforms", { id }),
      isHeld && filter !== "" && download(`miniSEED, ${filter}`, "earthquakes/waveforms", { id, filter }),
    );
  }

  function show(daemon) {
    const earthquake = found?.[0];
    for (const node of details) node.hidden = !earthquake;
    if (!earthquake) return patch(title, found && html("h1", {}, "This earthquake is not in the catalogue"));
    const names = earthquake.arrivals.map((a) => a.sensor.split("."));
    const when = `${earthquake.kind === "local" ? "" : "First P at "}${stamp(seconds(earthquake.time), 1)} UTC`;
    const heading = html("h1", {}, place(earthquake), marks({ ...earthquake, networks: names.map(([code]) => code) }));
    patch(
      title,
      badge(earthquake),
      html(
        "div",
        {},
        heading,
        inLine(when, age(earthquake, daemon)),
        html("p", { class: "muted" }, fromNearest(earthquake, daemon.stations)),
      ),
    );
    patch(about, describe(earthquake, new Set(names.map((codes) => codes.slice(0, 2).join())).size));
    arrivals.node.classList.toggle("distant", earthquake.kind === "distant");
    arrivals.show(earthquake.arrivals, { empty: "It has none." });
    section.show(earthquake);
    map.show(mapContent(earthquake, daemon.stations));
  }

  const summary = html("section", { class: "card" }, html("div", { class: "bar apart" }, title, files), about);
  ["latest", "traces", "map", "list"].forEach((area, n) => [summary, ...details][n].classList.add(`at-${area}`));
  return {
    title: "Earthquake",
    layout: "origin",
    nodes: [summary, ...details],
    load: async () => (found = await get("earthquakes", { id })),
    show,
    moved: section.refresh,
    close: section.close,
  };
}
