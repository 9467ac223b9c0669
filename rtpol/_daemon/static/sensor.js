// One sensor: its traces, particle motion and triggers.

import { get, poll, Refusal } from "./api.js";
import { card, facts, html, patch, prepare } from "./dom.js";
import * as format from "./format.js";
import { latestBearings, stationMap } from "./map.js";
import { motionCard } from "./motion.js";
import { drawPlot } from "./plot.js";
import { change, parameter } from "./route.js";
import { newestFirst, table, TRIGGER } from "./table.js";

const { amplitude, bearing, clock, degrees, duration, fixed, iso, NONE, phaseName, round, seconds, stateBadge } = format;

const SPANS_S = [2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 10_800, 21_600];
const WINDOWS_S = [0.5, 1, 2, 5, 10, 20];
const HELP = "Click for the particle motion there; drag to move. Keys: ← → move, + − zoom, , . step the window, F filter, L live.";

const atLeast = (choices, least) => choices.find((choice) => choice >= least) ?? choices.at(-1);
const lengthName = (time) => (time < 60 ? `${time} s` : time < 3600 ? `${time / 60} min` : `${time / 3600} h`);

/** What the link asks for, completed by what suits the sensor: enough time to see the filter's output. */
function wanted(station) {
  const names = Object.keys(station?.lookahead_s ?? {});
  const filter = names.includes(parameter("filter")) ? parameter("filter") : names[0];
  const fitting = Math.max(60, 1.8 * (station?.lookahead_s[filter] ?? 0), 1000 / (station?.rate_hz ?? 100));
  return {
    filter,
    span_s: atLeast(SPANS_S, Number(parameter("span")) || fitting),
    window_s: atLeast(WINDOWS_S, Number(parameter("window")) || 2),
    end_s: seconds(parameter("end")),
    motion_s: seconds(parameter("at")),
  };
}

function chooser(label, name, choices) {
  const options = choices.map((value) => html("option", { value }, lengthName(value)));
  return html("select", { "aria-label": label, title: label, onchange: (event) => change({ [name]: event.target.value }) }, options);
}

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

function explain(answer) {
  if (!answer.raw) return "No waveform is held for this sensor: none has come since the daemon started, or http.history_mb is too small.";
  if (!answer.raw.columns) {
    return answer.start_s > answer.raw.newest_s
      ? "The data has not reached this time."
      : "This waveform is no longer held, or never came. Waveforms are held in memory, up to http.history_mb, and not across a restart.";
  }
  return answer.raw.columns.coarse ? "In some of this stretch only the envelope is still held, not the samples." : null;
}

export function sensorPage(name) {
  const button = (label, title, onclick) => html("button", { title, "aria-label": title, onclick }, label);
  const canvas = html("canvas", { class: "plot", role: "img", "aria-label": `Traces of ${name}` });
  const [title, about] = [html("div", { class: "bar" }, html("h1", {}, name)), html("dl", { class: "facts" })];
  const [picked, notice] = [html("dl", { class: "facts picked", hidden: "" }), html("p", { class: "banner", role: "status", hidden: "" })];
  const filters = html("div", { class: "group", role: "group", "aria-label": "Filter" });
  const [spans, windows] = [chooser("Time shown", "span", SPANS_S), chooser("Window", "window", WINDOWS_S)];
  const live = button("Live", "Live", toggleLive);
  const [motion, map] = [motionCard(windows), stationMap()];
  const list = table("Triggers", [TRIGGER.onset, TRIGGER.phase, TRIGGER.snr, TRIGGER.bearing]);
  let station, drawn, axis, drag, triggers = [], network = [];

  const edge = () => wanted(station).end_s ?? drawn?.answer.end_s;

  function toggleLive() {
    if (parameter("end")) change({ end: null, at: null, trigger: null, span: parameter("trigger") ? null : parameter("span") });
    else pan(0);
  }

  function pan(fraction) {
    if (edge() != null) change({ end: iso(edge() + fraction * wanted(station).span_s) });
  }

  /** About the particle motion's window, if that is in view. */
  function zoom(steps) {
    const { span_s: old, end_s: end, motion_s: at } = wanted(station);
    const span = SPANS_S[SPANS_S.indexOf(old) + steps] ?? old;
    const pivot = at != null && at < end && at > end - old ? at : end - old / 2;
    change({ span, end: end == null ? null : iso(pivot + ((end - pivot) * span) / old) });
  }

  function stepWindow(direction) {
    const { motion_s: at, window_s: length, span_s: span } = wanted(station);
    if (edge() != null) change({ end: iso(edge()), at: iso(at == null ? edge() - span / 2 : at + (direction * length) / 4) });
  }

  function nextFilter() {
    const names = Object.keys(station?.lookahead_s ?? {});
    change({ filter: names[(names.indexOf(wanted(station).filter) + 1) % names.length] });
  }

  function draw() {
    const shown = { ...drawn, units: station?.units, triggers, chosenId: parameter("trigger") };
    if (drawn?.answer.raw) axis = drawPlot(canvas, shown);
    else prepare(canvas);
    motion.show(drawn?.answer, drawn?.filter, station?.units);
  }

  function tell(text) {
    notice.hidden = !text;
    patch(notice, text);
  }

  async function fetchTraces() {
    if (!station || drag?.moved || !canvas.clientWidth) return 0.2;
    const asked = wanted(station);
    try {
      const points = Math.max(10, Math.min(1500, canvas.clientWidth));
      drawn = { answer: await get("traces", { sensor: name, points, ...asked }), filter: asked.filter };
    } catch (error) {
      if (error instanceof Refusal) tell(`No traces: ${error.message}.`);
      return 2;
    }
    if (!drag?.moved) draw();
    tell(explain(drawn.answer));
    return asked.end_s == null ? 0.5 : 2;
  }

  async function load() {
    const id = parameter("trigger");
    const quietly = (error) => (error.status === 400 ? [] : Promise.reject(error));
    const own = await get("triggers", { sensor: name, limit: 200 }).catch(quietly);
    const older = id && !own.some((t) => t.id === id) ? await get("triggers", { id }) : [];
    triggers = newestFirst([...older, ...own]);
    const centre = seconds((triggers.find((t) => t.id === id) ?? triggers[0])?.time);
    network = centre == null ? [] : newestFirst(await get("triggers", { phase: "P", start: iso(centre - 30), end: iso(centre + 30), limit: 200 }));
  }

  function filterButton([filter, delay]) {
    const pressed = String(filter === wanted(station).filter);
    const attributes = { "data-key": filter, "aria-pressed": pressed, title: "Its output trails its input by up to this long" };
    return html("button", { ...attributes, onclick: () => change({ filter }) }, filter, html("small", {}, `${duration(delay)} delay`));
  }

  function show({ stations }) {
    station = stations.find((s) => s.sensor === name);
    const [asked, chosen] = [wanted(station), triggers.find((t) => t.id === parameter("trigger"))];
    const notes = [station?.description, station?.reason].filter(Boolean).join(" · ");
    patch(title, html("h1", {}, name), station && stateBadge(station.state), html("p", { class: "muted" }, notes));
    patch(about, station ? describeStation(station) : []);
    patch(filters, Object.entries(station?.lookahead_s ?? {}).map(filterButton));
    patch(picked, chosen ? describeTrigger(chosen) : []);
    picked.hidden = !chosen;
    if (Number(spans.value) !== asked.span_s) spans.value = asked.span_s;
    if (Number(windows.value) !== asked.window_s) windows.value = asked.window_s;
    live.setAttribute("aria-pressed", asked.end_s == null);
    list.show(triggers, { chosen: (t) => t === chosen, empty: "No triggers yet." });
    map.show(stations, latestBearings(network), name);
    if (!station) tell("This daemon has no such sensor at present.");
  }

  const secondsPerPixel = () => (drawn.answer.end_s - drawn.answer.start_s) / axis.width;
  canvas.onpointerdown = (event) => {
    if (!drawn?.answer.raw || event.button) return;
    drag = { x: event.offsetX, answer: drawn.answer, moved: false };
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (!drag || !(drag.moved ||= Math.abs(event.offsetX - drag.x) > 5)) return;
    const shift = (drag.x - event.offsetX) * secondsPerPixel();
    drawn.answer = { ...drag.answer, start_s: drag.answer.start_s + shift, end_s: drag.answer.end_s + shift };
    draw();
  };
  canvas.onpointerup = () => {
    if (drag?.moved) change({ end: iso(drawn.answer.end_s) });
    else if (drag) change({ end: iso(drag.answer.end_s), at: iso(drag.answer.start_s + (drag.x - axis.left) * secondsPerPixel()) });
    drag = null;
  };
  canvas.onpointercancel = () => (drag = null);

  const polling = poll(fetchTraces);
  const resizing = new ResizeObserver(draw);
  resizing.observe(canvas);
  const moves = html("div", { class: "group" },
    button("‹", "Earlier", () => pan(-0.5)), button("›", "Later", () => pan(0.5)), spans, live);
  return {
    title: name,
    nodes: [
      html("section", { class: "card" },
        html("div", { class: "heading" }, title, about), html("div", { class: "bar apart" }, filters, moves),
        picked, notice, canvas, html("p", { class: "note wide" }, HELP)),
      html("aside", {}, motion.node, map.node, card("Triggers", list.node)),
    ],
    keys: {
      ArrowLeft: () => pan(-0.2), ArrowRight: () => pan(0.2), "+": () => zoom(-1), "=": () => zoom(-1), "-": () => zoom(1),
      ",": () => stepWindow(-1), ".": () => stepWindow(1), f: nextFilter, l: toggleLive,
    },
    load,
    show,
    moved: polling.now,
    close: () => (polling.stop(), resizing.disconnect()),
  };
}
