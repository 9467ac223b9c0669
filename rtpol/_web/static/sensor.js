// One sensor: its traces, particle motion and triggers.

import { get } from "./api.js";
import { controls } from "./controls.js";
import { card, facts, html, patch } from "./dom.js";
import {
  amplitude,
  bearing,
  clock,
  degrees,
  duration,
  fixed,
  iso,
  NONE,
  notes,
  phaseName,
  round,
  seconds,
  stateBadge,
} from "./format.js";
import { latestBearings, stationMap } from "./map.js";
import { motionCard } from "./motion.js";
import { parameter } from "./route.js";
import { newestFirst, table, TRIGGER } from "./table.js";
import { tracePanel } from "./traces.js";

const SENSOR_NAME = /^([\w-]{0,8}\.){3}[\w-]{0,8}$/;

function describeStation(station) {
  return facts([
    ["Rate", station.rate_hz ? `${round(station.rate_hz)} Hz` : NONE],
    ["Feed delay", duration(station.feed_delay_s)],
    ["Noise", amplitude(station.noise_rms, station.units)],
    ["Gaps", station.gaps],
  ]);
}

function describeTrigger(trigger) {
  return facts([
    [`${phaseName(trigger)} at`, clock(seconds(trigger.time), 2)],
    ["Decided after", duration(seconds(trigger.decided_at) - seconds(trigger.time))],
    ["SNR", round(trigger.snr)],
    ["Baz", bearing(trigger)],
    ["Incidence", degrees(trigger.incidence_deg)],
    ["DOP", fixed(trigger.degree_of_polarization, 2)],
    ["Polarity", trigger.polarity ?? NONE],
    ["Detector", trigger.detector],
  ]);
}

/** The sensor's own, and the network's P arrivals around the chosen or newest of them. */
async function loadTriggers(sensor) {
  const id = parameter("trigger");
  const latest = SENSOR_NAME.test(sensor) ? await get("triggers", { sensor, limit: 200 }) : [];
  const older = id && !latest.some((t) => t.id === id) ? await get("triggers", { id }) : [];
  const own = newestFirst([...older, ...latest]);
  const centre = seconds((own.find((t) => t.id === id) ?? own[0])?.time);
  if (centre == null) return { own, network: [] };
  const around = { phase: "P", start: iso(centre - 30), end: iso(centre + 30), limit: 200 };
  return { own, network: newestFirst(await get("triggers", around)) };
}

export function sensorPage(name) {
  const title = html("div", { class: "bar" }, html("h1", {}, name));
  const [about, picked] = [html("dl", { class: "facts" }), html("dl", { class: "facts picked", hidden: "" })];
  const tools = controls(() => traces.drawnEnd());
  const [motion, map] = [motionCard(tools.windows), stationMap()];
  const traces = tracePanel(name, motion.show);
  const list = table("Triggers", [TRIGGER.onset, TRIGGER.phase, TRIGGER.snr, TRIGGER.bearing]);
  let triggers = { own: [], network: [] };

  function show({ stations }) {
    const station = stations.find((s) => s.sensor === name);
    const chosen = triggers.own.find((t) => t.id === parameter("trigger"));
    const state = station && [stateBadge(station.state), html("p", { class: "muted" }, notes(station))];
    patch(title, html("h1", {}, name), state);
    patch(about, station && describeStation(station));
    patch(picked, chosen && describeTrigger(chosen));
    picked.hidden = !chosen;
    tools.show(station);
    traces.show(station, triggers.own);
    list.show(triggers.own, { chosen: (t) => t === chosen, empty: "No triggers yet." });
    map.show(stations, latestBearings(triggers.network), name);
  }

  const heading = html("div", { class: "heading" }, title, about);
  return {
    title: name,
    nodes: [
      html("section", { class: "card" }, heading, tools.bar, picked, traces.nodes),
      html("aside", {}, motion.node, html("div", { class: "short" }, card("Triggers", list.node)), map.node),
    ],
    keys: tools.keys,
    load: async () => (triggers = await loadTriggers(name)),
    show,
    moved: traces.refresh,
    close: traces.close,
  };
}
