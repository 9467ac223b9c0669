// One sensor: its traces, particle motion and triggers.

import { get } from "../base/api.js";
import { controls } from "../sensor/controls.js";
import { card, facts, html, patch } from "../base/dom.js";
import {
  amplitude,
  bearing,
  clock,
  degrees,
  duration,
  fixed,
  iso,
  NONE,
  phaseName,
  round,
  seconds,
  stateBadge,
} from "../base/format.js";
import { delayBadge, notes, tagged } from "../base/network.js";
import { checkCard } from "../sensor/check.js";
import { helicorder } from "../sensor/helicorder.js";
import { latestBearings, stationMap } from "../plots/map.js";
import { motionCard } from "../sensor/motion.js";
import { parameter } from "../base/route.js";
import { newestFirst, table, TRIGGER } from "../base/table.js";
import { tracePanel } from "../sensor/traces.js";

const SENSOR_NAME = /^([\w-]{0,8}\.){3}[\w-]{0,8}$/;

function describeStation(station) {
  return facts([
    ["Rate", station.rate_hz ? `${round(station.rate_hz)} Hz` : NONE],
    [station.state === "stale" ? "Last sample's age" : "Delay", delayBadge(station)],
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

function ratio(trace) {
  if (!trace?.levels) return "not held";
  const { signal_rms: signal, noise_rms: noise } = trace.levels;
  return !signal ? "no signal" : signal > 1e4 * noise ? "over 10,000" : round(signal / noise);
}

function describeGain(answer, filter, compared) {
  if (!compared || !answer?.raw)
    return html("span", { class: "muted" }, "Signal to noise shows when a trigger is in view.");
  const { trigger, onset_s: onset, signal_s: length } = compared;
  const shown = (trace) => (trace && trace.newest_s > onset + length ? ratio(trace) : "still to come");
  const title = `The RMS of all components over ${length} s from the onset, against ${5 * length} s before it`;
  return [
    html("span", { class: "muted", title }, `Signal to noise of the ${trigger.phase ?? "trigger"} at ${clock(onset)}`),
    html("span", {}, "raw ", html("strong", {}, shown(answer.raw))),
    filter && html("span", { class: "filtered" }, `${filter} `, html("strong", {}, shown(answer.filtered))),
  ];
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
  const [gained, drum, check] = [html("p", { class: "gained" }), helicorder(name), checkCard()];
  const traces = tracePanel(name, (answer, filter, units, compared) => {
    motion.show(answer, filter, units);
    patch(gained, describeGain(answer, filter, compared));
  });
  const list = table("Triggers", [TRIGGER.onset, TRIGGER.phase, TRIGGER.snr, TRIGGER.bearing]);
  let triggers = { own: [], network: [] };

  function show({ stations }) {
    const station = stations.find((s) => s.sensor === name);
    const chosen = triggers.own.find((t) => t.id === parameter("trigger"));
    const state = station && [stateBadge(station.state), html("p", { class: "muted" }, notes(station))];
    patch(title, html("h1", {}, tagged(name)), state);
    patch(about, station && describeStation(station));
    patch(picked, chosen && describeTrigger(chosen));
    picked.hidden = !chosen;
    tools.show(station);
    traces.show(station, triggers.own);
    list.show(triggers.own, { chosen: (t) => t === chosen, empty: "No triggers yet." });
    drum.show(station, triggers.own);
    check.show(station);
    map.show({ stations, bearings: latestBearings(triggers.network), chosen: name });
  }

  const heading = html("div", { class: "heading" }, title, about);
  const waveforms = html("section", { class: "card" }, heading, tools.bar, picked, gained, traces.nodes);
  return {
    title: name,
    nodes: [
      html("div", { class: "column" }, waveforms, drum.node),
      html(
        "aside",
        {},
        motion.node,
        html("div", { class: "short" }, card("Triggers", list.node)),
        check.node,
        map.node,
      ),
    ],
    keys: tools.keys,
    load: async () => (triggers = await loadTriggers(name)),
    show,
    moved: () => [traces, drum].forEach((part) => part.refresh()),
    close: () => [traces, drum].forEach((part) => part.close()),
  };
}
