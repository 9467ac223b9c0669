// Every sensor's state, delay and noise, problems first.

import { get } from "../base/api.js";
import { card, html, patch } from "../base/dom.js";
import { amplitude, clock, day, duration, NONE, round, stateBadge, STATES, words } from "../base/format.js";
import { delayBadge, notes, tagged } from "../base/network.js";
import { latestBearings, stationMap } from "../plots/map.js";
import { change, parameter, sensorLink } from "../base/route.js";
import { newestFirst, searchBox, searched, table, TRIGGER } from "../base/table.js";
import { eventsCard } from "./triggers.js";

const RANKS = Object.keys(STATES);

function lastSample({ last_sample_s: time }) {
  return time == null ? NONE : html("span", { title: day(time) }, clock(time));
}

const COLUMNS = [
  {
    name: "sensor",
    title: "Sensor",
    value: (s) => s.sensor,
    cell: (s) => html("a", { href: sensorLink(s.sensor), "data-key": s.sensor }, tagged(s.sensor)),
  },
  { name: "state", title: "State", value: (s) => RANKS.indexOf(s.state), cell: (s) => stateBadge(s.state) },
  {
    name: "delay",
    title: "Delay",
    class: "number",
    hint: "From the end of the last record to the daemon's reading it. For a stale sensor, the age of its last sample",
    value: (s) => s.delay,
    cell: delayBadge,
  },
  {
    name: "noise",
    title: "Noise, RMS",
    class: "number",
    value: (s) => s.noise_rms,
    cell: (s) => amplitude(s.noise_rms, s.units),
  },
  { name: "last", title: "Last sample", class: "number wide", value: (s) => s.last_sample_s, cell: lastSample },
  { name: "rate", title: "Hz", class: "number extra", value: (s) => s.rate_hz, cell: (s) => round(s.rate_hz) },
  { name: "gaps", title: "Gaps", class: "number wide", value: (s) => s.gaps, cell: (s) => s.gaps },
  { title: "Notes", class: "long wide", cell: (s) => html("span", { title: notes(s) }, notes(s)) },
];

function delayRange({ delays }) {
  const [least, most] = [duration(Math.min(...delays)), duration(Math.max(...delays))];
  return !delays.length ? NONE : least === most ? most : `${least} to ${most}`;
}

const FILTER_COLUMNS = [
  { title: "Filter", cell: (f) => f.name },
  { title: "Method", class: "long", cell: (f) => (f.input ? `${f.method} of ${f.input}` : f.method) },
  { title: "Trails its input by up to", class: "number", cell: delayRange },
];

/** What is unknown goes last either way, and ties stay in order of name. */
function sort(stations, { name, falling }) {
  const { value } = COLUMNS.find((column) => column.name === name);
  return stations.toSorted((first, second) => {
    const [a, b] = [value(first), value(second)];
    return a == null || b == null ? (a == null) - (b == null) : ((a > b) - (a < b)) * (falling ? -1 : 1);
  });
}

function order() {
  const [, minus, name] = (parameter("sort") ?? "").match(/^(-?)(.*)$/s);
  return COLUMNS.some((column) => column.name === name) ? { name, falling: Boolean(minus) } : { name: "state" };
}

function stateButton(state, count) {
  const attributes = { "data-key": state ?? "all", "aria-pressed": String(parameter("state") === state) };
  const label = state ? stateBadge(state) : "all";
  return html("button", { ...attributes, onclick: () => change({ state }) }, label, " ", html("small", {}, count));
}

export function sensorsPage() {
  const [sensors, filters] = [table("Sensors", COLUMNS), table("Filters", FILTER_COLUMNS)];
  const latest = table("Latest triggers", Object.values(TRIGGER));
  const [map, states] = [stationMap(), html("div", { class: "group", role: "group", "aria-label": "State" })];
  const events = eventsCard();
  let triggers = null,
    recentEvents = null;

  async function load() {
    const answers = await Promise.all([get("triggers", { limit: 200 }), get("events", { limit: 5 })]);
    [triggers, recentEvents] = answers.map(newestFirst);
  }

  function show({ status, stations }) {
    const [matches, state, sorted] = [searched(), parameter("state"), order()];
    const found = stations.filter((s) => matches(s.sensor, words(s.state), notes(s)));
    const shown = found.filter((s) => !state || s.state === state);
    const counts = RANKS.map((name) => [name, found.filter((s) => s.state === name).length]);
    const offered = [[null, found.length], ...counts.filter(([name, count]) => count || name === state)];
    const delays = (name) => stations.map((s) => s.lookahead_s[name]).filter((delay) => delay != null);
    patch(
      states,
      offered.map((pair) => stateButton(...pair)),
    );
    sensors.show(sort(shown, sorted), { sorted, empty: stations.length ? "No sensor matches." : "No sensors yet." });
    latest.show((triggers ?? []).slice(0, 30), { empty: triggers && "No triggers yet." });
    filters.show(
      status.filters.map((f) => ({ ...f, delays: delays(f.name) })),
      { empty: "No filters are set." },
    );
    events.show(recentEvents);
    map.show({ stations: shown, bearings: latestBearings(triggers ?? []) });
  }

  const bar = html("div", { class: "bar" }, html("h1", {}, "Sensors"), searchBox("Search sensors"), states);
  return {
    title: "Sensors",
    nodes: [
      html(
        "div",
        { class: "stack" },
        html("section", { class: "card" }, bar, sensors.node),
        card("Latest triggers", latest.node),
      ),
      html("aside", {}, map.node, card("Filter delays", filters.node), events.node),
    ],
    load,
    show,
  };
}
