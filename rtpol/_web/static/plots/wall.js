// The home page's live traces: the vertical component of many stations, raw or filtered.

import { get } from "../base/api.js";
import { group, html, patch, toggle, toolCard } from "../base/dom.js";
import { lengthName, phaseName, phaseTone, seconds, stamp, words } from "../base/format.js";
import { bestFilter, newestSample } from "../base/network.js";
import { place } from "../base/quakes.js";
import { change, link, parameter } from "../base/route.js";
import { drawLanes, liveCanvas, pointsFor } from "./lanes.js";
import { separation } from "../base/projection.js";

const LANES = 16;
const SPANS_S = [60, 120, 300, 600, 1800, 3600];

const span = () => SPANS_S.find((length) => length === Number(parameter("span"))) ?? 120;

/** `choose` gets a filter's name, or "" for the raw trace. */
export const filterButtons = (names, chosen, choose) =>
  ["", ...names].map((name) => toggle(name || "Raw", name === chosen, () => choose(name)));

/** In a link, an absent `filter` asks for the best one, and `raw` for none. */
export const chooseFilter = (name) => change({ filter: name, raw: name ? null : 1 });
export const chosenFilter = (names, best) =>
  parameter("raw") ? "" : names.includes(parameter("filter")) ? parameter("filter") : (best ?? "");

/** Nearest to the earthquake first, or else by name. */
function ordered(stations, earthquake) {
  if (!earthquake) return stations;
  const away = new Map(stations.map((s) => [s, s.latitude_deg == null ? 999 : separation(s, earthquake)]));
  return stations.toSorted((a, b) => away.get(a) - away.get(b));
}

function absence(station, filter, start) {
  if (station.last_sample_s < start) return `no data since ${stamp(station.last_sample_s)}`;
  return station.state !== "running" ? words(station.state) : filter ? "not yet filtered" : null;
}

export function wall() {
  const [filters, pager, note] = [group("Trace"), group("Sensors shown"), html("p", { class: "note" })];
  const onchange = (event) => change({ span: event.target.value });
  const options = SPANS_S.map((value) => html("option", { value }, lengthName(value)));
  const spans = html("select", { "aria-label": "Time shown", onchange }, options);
  let shown = [];
  let filter, board;

  async function load() {
    const [stations, name, end, length] = [shown, filter, newestSample(shown), span()];
    if (end == null) return null;
    const sensors = stations.map((s) => s.sensor).join();
    const [lanes, triggers] = await Promise.all([
      get("lanes", { sensors, filter: name, end_s: end, span_s: length, points: pointsFor(view.canvas) }),
      get("triggers", { sensors, start: end - length, limit: 500 }),
    ]);
    const mark = (t) => ({ time: seconds(t.time), tone: `phase-${phaseTone(t)}`, name: phaseName(t) });
    lanes.forEach((lane, n) => {
      lane.marks = triggers.filter((t) => t.sensor === lane.sensor).map(mark);
      lane.absence = absence(stations[n], name, end - length);
    });
    return { lanes, start: end - length, end, tone: name ? "filtered" : "raw" };
  }

  const attributes = { class: "lanes", "aria-label": "Live traces" };
  const view = liveCanvas(attributes, 1, load, (canvas, loaded) => (board = drawLanes(canvas, loaded)));
  view.canvas.onclick = ({ offsetY }) => {
    if (board) location.hash = link(`sensor/${board.laneAt(offsetY).sensor}`, { filter });
  };

  function show({ status, stations }, earthquake) {
    const heard = stations.filter((s) => s.last_sample_s != null);
    const pages = Math.ceil(heard.length / LANES);
    const page = Math.max(0, Math.min(Math.floor(Number(parameter("page")) || 0), pages - 1));
    const names = status.filters.map((f) => f.name);
    shown = ordered(heard, earthquake).slice(page * LANES, (page + 1) * LANES);
    filter = chosenFilter(names, bestFilter(shown.find((s) => s.state === "running") ?? shown[0]));
    const turn = (label, title, to) =>
      html("button", { title, "data-to": to, "data-key": title, onclick: () => change({ page: to }) }, label);
    patch(filters, filterButtons(names, filter, chooseFilter));
    patch(
      pager,
      pages > 1 && [
        turn("‹", "Previous sensors", (page + pages - 1) % pages),
        html("span", { class: "muted" }, `${page * LANES + 1}–${page * LANES + shown.length} of ${heard.length}`),
        turn("›", "Next sensors", (page + 1) % pages),
      ],
    );
    if (Number(spans.value) !== span()) spans.value = span();
    const order = earthquake ? `, nearest to the latest earthquake (${place(earthquake)}) first` : "";
    patch(note, heard.length ? `Vertical motion, each trace on its own scale${order}.` : "No data has arrived yet.");
    view.canvas.hidden = !heard.length;
    view.canvas.style.setProperty("--lanes", shown.length);
  }

  const tools = html("div", { class: "tools" }, filters, spans, pager);
  const node = toolCard("Live traces", tools, view.canvas, view.notice, note);
  return { node, show, refresh: view.refresh, close: view.close };
}
