// An earthquake's record section, with its picks and the times that its location predicts.

import { get } from "../base/api.js";
import { group, html, patch, toggle, toolCard } from "../base/dom.js";
import { kilometres, seconds } from "../base/format.js";
import { liveFilter } from "../base/network.js";
import { change, momentLink, parameter } from "../base/route.js";
import { clipped, drawLanes, liveCanvas, pointsFor } from "./lanes.js";
import { chooseFilter, chosenFilter, filterButtons } from "./wall.js";

const GAINS = [1, 3, 10, 30];
const NAMED = 4; // sensors that a note of missing waveforms names

const component = () => Math.max(0, ["Z", "N", "E"].indexOf(parameter("component")));
const gain = () => GAINS.find((factor) => factor === Number(parameter("gain"))) ?? 1;

function drawPredictions(board, lanes) {
  const { pen, x, middle, colour } = board;
  pen.setLineDash([4, 4]);
  for (const phase of ["P", "S"]) {
    Object.assign(pen, { strokeStyle: colour(`phase-${phase}`), lineWidth: 1 });
    pen.beginPath();
    lanes.forEach((lane, n) => phase in lane.predicted_s && pen.lineTo(x(lane.predicted_s[phase]), middle(n)));
    pen.stroke();
  }
}

function describeMissing({ text, sensors }) {
  const names = Object.keys(sensors);
  if (!names.length) return `No waveforms are kept. ${text}`;
  const more = names.length > NAMED ? ` and ${names.length - NAMED} more` : "";
  return `Waveforms are missing at ${names.slice(0, NAMED).join(", ")}${more}. ${text}`;
}

/** `onLoaded(filter, isHeld)` lets the downloads keep step. */
export function recordSection(id, onLoaded) {
  const [filters, components, scaling] = [group("Trace"), group("Component"), group("Scale")];
  const note = html("p", { class: "note" });
  let earthquake, board;
  let [filter, names] = ["", []];

  function describe(lane, all) {
    const distances = all.map((one) => one.distance_km);
    const [near, far] = [distances[0], distances.at(-1)];
    const own = earthquake.arrivals.filter((a) => a.sensor === lane.sensor);
    const turned = lane.component && lane.component !== "ZNE"[component()] ? ` (${lane.component})` : "";
    return {
      ...lane,
      caption: kilometres(lane.distance_km) + turned,
      place: parameter("spacing") && far != null && far > near ? (lane.distance_km - near) / (far - near) : null,
      marks: own.map((a) => ({ time: seconds(a.time), tone: `phase-${a.phase}`, name: a.phase })),
      absence: filter ? "no filtered waveform" : "no waveform",
    };
  }

  async function load() {
    if (!earthquake) return null;
    const asked = { id, filter, component: component(), points: pointsFor(view.canvas) };
    const { lanes, start_s: start, end_s: end, filters: held, missing } = await get("earthquakes/section", asked);
    names = held;
    if (showTools() !== asked.filter) return null;
    const path = earthquake.kind === "distant" ? "along the wave's path" : "from the epicentre";
    const legend = `By distance ${path}, each trace on its own scale. Bars are picks; dashed lines are predicted times.`;
    patch(note, [...missing.map(describeMissing), lanes.length ? legend : ""].join(" "));
    view.canvas.hidden = !lanes.length;
    view.canvas.style.setProperty("--lanes", lanes.length);
    onLoaded(filter, held.length > 0 || lanes.some((lane) => lane.columns));
    const tone = filter ? "filtered" : "raw";
    return { lanes: lanes.map((lane) => describe(lane, lanes)), start, end, tone, gain: gain() };
  }

  function draw(canvas, loaded) {
    board = drawLanes(canvas, loaded);
    clipped(board, () => drawPredictions(board, loaded.lanes));
  }

  /** Returns the chosen filter. */
  function showTools() {
    filter = chosenFilter(names, liveFilter(names));
    patch(filters, filterButtons(names, filter, chooseFilter));
    patch(
      components,
      ["Z", "N", "E"].map((name, n) => toggle(name, n === component(), () => change({ component: name }))),
    );
    const louder = () => change({ gain: GAINS[(GAINS.indexOf(gain()) + 1) % GAINS.length] });
    const respace = () => change({ spacing: parameter("spacing") ? null : "true" });
    patch(
      scaling,
      html("button", { title: "Gain", "data-key": "gain", onclick: louder }, `×${gain()}`),
      toggle("To scale", Boolean(parameter("spacing")), respace),
    );
    return filter;
  }

  function refresh() {
    showTools();
    view.refresh();
  }

  const view = liveCanvas({ class: "lanes", "aria-label": "Record section" }, 4, load, draw);
  view.canvas.onclick = ({ offsetX, offsetY }) => {
    if (board) location.hash = momentLink(board.laneAt(offsetY).sensor, board.timeAt(Math.max(offsetX, board.left)));
  };
  const tools = html("div", { class: "tools" }, filters, components, scaling);
  const node = toolCard("Record section", tools, view.canvas, view.notice, note);
  return { node, show: (latest) => (earthquake = latest), refresh, close: view.close };
}
