// Did something happen, where, how big, and is the network well?

import { get } from "../base/api.js";
import { card, html, patch, toolCard } from "../base/dom.js";
import { counted, duration, kilometres, seconds, stamp, stateBadge, STATES, words } from "../base/format.js";
import { faultNote, LATE_S, tagged } from "../base/network.js";
import { age, badge, fromNearest, inLine, marks, place, QUAKE, size, standing } from "../base/quakes.js";
import { earthquakeLink, link, sensorLink } from "../base/route.js";
import { table } from "../base/table.js";
import { stationMap } from "../plots/map.js";
import { wall } from "../plots/wall.js";

const DAY_S = 86_400;
const LISTED = 20; // earthquakes
const NAMED = 3; // sensors in trouble

const ofDay = (earthquakes, now) => earthquakes.filter((e) => e.magnitude != null && now - seconds(e.time) < DAY_S);

function largestOfDay(earthquakes, daemon) {
  const [largest] = ofDay(earthquakes, daemon.now).sort((a, b) => b.magnitude - a.magnitude);
  if (!largest || largest === earthquakes[0]) return null;
  const anchor = html("a", { href: earthquakeLink(largest.id) }, `${size(largest)} ${place(largest)}`);
  return html("p", {}, "Largest of the last day: ", anchor, marks(largest), `, ${age(largest, daemon)}`);
}

function headline(earthquakes, daemon) {
  const [latest] = earthquakes;
  if (!latest) {
    const { starting, no_earthquakes: obstacle } = daemon.status;
    const [title, text] = obstacle
      ? ["Earthquakes are not being located", obstacle]
      : [starting ? "Starting" : "No earthquake yet", "Each one shows here as soon as it is located."];
    return html("div", {}, html("h1", {}, title), html("p", { class: "muted" }, text));
  }
  const details = [
    `${stamp(seconds(latest.time))} UTC`,
    latest.depth_km != null && `about ${kilometres(latest.depth_km)} deep`,
    counted(latest.stations, "station"),
  ];
  return [
    badge(latest),
    html(
      "div",
      {},
      html("h1", {}, html("a", { href: earthquakeLink(latest.id) }, place(latest)), marks(latest)),
      inLine(html("strong", {}, age(latest, daemon)), ...details),
      html("p", { class: "muted" }, fromNearest(latest, daemon.stations)),
      largestOfDay(earthquakes, daemon),
      daemon.status.no_earthquakes &&
        html("p", { class: "late" }, `No more are being located: ${daemon.status.no_earthquakes}`),
    ),
  ];
}

/** What is wrong with a sensor, if anything. One is late only beside the others. */
function trouble(station, networkDelay) {
  if (["bad", "warn", "idle"].includes(STATES[station.state])) return `${words(station.state)}: ${station.reason}`;
  if (station.delay > LATE_S + Math.max(0, networkDelay) * 1.01) return `${duration(station.delay)} late`;
  return faultNote(station);
}

const rank = (station) => Object.keys(STATES).indexOf(station.state);

function health({ status, stations, delay, isReplay }) {
  if (!stations.length) return html("p", { class: "muted" }, status.starting ? "Starting." : "No sensors yet.");
  const counts = Object.keys(STATES).map((state) => [state, stations.filter((s) => s.state === state).length]);
  const working = stations.filter((s) => s.state === "running").length;
  const troubled = stations.filter((s) => trouble(s, delay)).sort((a, b) => rank(a) - rank(b));
  const stateLink = ([state, count]) => html("a", { href: link("sensors", { state }) }, stateBadge(state), ` ${count}`);
  const sensorLine = (s) =>
    html("li", {}, html("a", { href: sensorLink(s.sensor) }, tagged(s.sensor)), ` ${trouble(s, delay)}`);
  const lateness = isReplay
    ? `The data is ${duration(delay)} old: a replay, or a wrong clock.`
    : `Typical delay ${duration(delay)}.`;
  return [
    html("p", { class: "lead" }, `${working.toLocaleString("en")} of ${counted(stations.length, "sensor")} running`),
    html(
      "p",
      { class: "states" },
      counts
        .filter(([state, count]) => count && state !== "running")
        .toReversed()
        .map(stateLink),
    ),
    delay != null && html("p", { class: delay > LATE_S ? "late" : "muted" }, lateness),
    html(
      "ul",
      {},
      troubled.slice(0, NAMED).map(sensorLine),
      troubled.length > NAMED &&
        html("li", {}, html("a", { href: link("sensors") }, `${troubled.length - NAMED} more`)),
    ),
  ];
}

export function homePage() {
  const [latest, network] = [html("div", { class: "headline" }), html("div", { class: "health" })];
  const [map, traces] = [stationMap("Map"), wall()];
  const list = table("Latest earthquakes", [QUAKE.size, QUAKE.time, QUAKE.place]);

  let known = null;
  let larger = [];

  /** In a swarm, the largest of the day may be long gone from the latest. Each answer raises the bar for the next. */
  async function load() {
    if (!known?.now) return;
    const most = (earthquakes) => Math.max(-9, ...ofDay(standing(earthquakes), known.now).map((e) => e.magnitude));
    const least = Math.max(most(known.earthquakes) + 0.001, most(larger));
    larger = await get("earthquakes/latest", { start: known.now - DAY_S, min_magnitude: least });
  }

  function show(daemon) {
    known = daemon;
    const older = larger.filter((e) => !daemon.earthquakes.some(({ id }) => id === e.id));
    const earthquakes = standing([...daemon.earthquakes, ...older]);
    const listed = earthquakes.slice(0, LISTED);
    patch(latest, headline(earthquakes, daemon));
    patch(network, health(daemon));
    list.show(listed, { empty: "None yet." });
    map.show({ stations: daemon.stations, earthquakes: listed });
    traces.show(daemon, earthquakes[0]?.latitude == null ? null : earthquakes[0]);
  }

  const all = html("a", { href: link("earthquakes") }, "All");
  const cards = {
    latest: card("Latest earthquake", latest),
    network: card("Network", network),
    map: map.node,
    list: toolCard("Earthquakes", all, list.node),
    traces: traces.node,
  };
  for (const [name, node] of Object.entries(cards)) node.classList.add(`at-${name}`);
  return {
    title: "Home",
    layout: "home",
    nodes: Object.values(cards),
    load,
    show,
    moved: traces.refresh,
    close: traces.close,
  };
}
