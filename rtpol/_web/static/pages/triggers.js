// Recent triggers, and the network events that they make up.

import { get } from "../base/api.js";
import { card, html, patch } from "../base/dom.js";
import { counted, seconds, stamp } from "../base/format.js";
import { latestBearings, stationMap, strongestOfEach } from "../plots/map.js";
import { link, parameter } from "../base/route.js";
import { newestFirst, searchBox, searched, table, TRIGGER } from "../base/table.js";

const onset = (event) => stamp(seconds(event.time), 1);

const EVENT_COLUMNS = [
  {
    title: "First onset, UTC",
    cell: (e) => html("a", { href: link("triggers", { event: e.id }), "data-key": e.id }, onset(e)),
  },
  { title: "Stations", class: "number", cell: (e) => e.stations.length },
  { title: "First at", class: "long", cell: (e) => e.stations[0] },
];

export function eventsCard() {
  const list = table("Events", EVENT_COLUMNS);
  const empty = "None yet. An event is several stations triggering together, which can happen by chance.";
  const show = (events, chosen) => list.show(events ?? [], { chosen: (e) => e === chosen, empty: events && empty });
  return { node: card("Network events", list.node), show };
}

export function triggersPage() {
  const [list, eventList] = [table("Triggers", Object.values(TRIGGER)), eventsCard()];
  const [map, scope] = [stationMap(), html("p", { class: "muted" })];
  let triggers = null,
    events = [];

  async function load() {
    const id = parameter("event");
    const [latest, recent] = await Promise.all([get("triggers", { limit: 500 }), get("events")]);
    const older = id && !recent.some((event) => event.id === id) ? await get("events", { id }) : [];
    [triggers, events] = [newestFirst(latest), newestFirst([...older, ...recent])];
  }

  function show({ stations }) {
    if (!triggers) return;
    const [matches, id] = [searched(), parameter("event")];
    const event = events.find((e) => e.id === id);
    const shown = (id ? (event?.triggers ?? []) : triggers).filter((t) => matches(t.sensor, t.detector));
    const what = event ? `The event of ${onset(event)}. ` : "That event is no longer held. ";
    patch(
      scope,
      id ? [what, html("a", { href: link("triggers") }, "Show all")] : `The latest ${counted(shown.length, "trigger")}`,
    );
    list.show(shown, { empty: triggers.length ? "No trigger matches." : "No triggers yet." });
    eventList.show(events, event);
    map.show({ stations, bearings: event ? strongestOfEach(shown) : latestBearings(shown) });
  }

  const bar = html("div", { class: "bar" }, html("h1", {}, "Triggers"), searchBox("Search triggers"), scope);
  return {
    title: "Triggers",
    nodes: [html("section", { class: "card" }, bar, list.node), html("aside", {}, map.node, eventList.node)],
    load,
    show,
  };
}
