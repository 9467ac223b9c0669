// The plot, kept up to date and answering to the pointer.

import { get, poll, Refusal } from "../base/api.js";
import { gain, sharesScale, wanted } from "./controls.js";
import { html, patch, prepare } from "../base/dom.js";
import { iso, seconds } from "../base/format.js";
import { drawPlot } from "./plot.js";
import { change, parameter } from "../base/route.js";

const COARSE = "Pale blocks are the envelope: the samples there are no longer held.";
const KEYS = "Keys: ← → move · + − zoom · [ ] step the window · G gain · F filter · S scale · L live";
const HELP = matchMedia("(pointer: coarse)").matches
  ? "Tap for particle motion, drag to move."
  : `Click for particle motion, drag to move. ${KEYS}`;

function explain({ raw, start_s: start }) {
  if (!raw) return "No waveform is held: none has come since the daemon started, or http.history_mb is too small.";
  if (raw.columns) return null;
  if (start > raw.newest_s) return "The data has not reached this time.";
  return "This waveform is no longer held, or never came. Memory (http.history_mb) holds them, until a restart. An earthquake's page keeps its own.";
}

/** Where signal is compared with noise: at the chosen trigger, or else at the strongest P in view, or at any. */
function comparedOnset(triggers, start, end) {
  const inView = triggers.filter((t) => seconds(t.time) > start && seconds(t.time) < end);
  const [strongest] = inView.toSorted((a, b) => (b.phase === "P") - (a.phase === "P") || b.snr - a.snr);
  return inView.find((t) => t.id === parameter("trigger")) ?? strongest;
}

/** `onDrawn(answer, filter, units, compared)` lets the particle motion and the signal-to-noise ratios keep step. */
export function tracePanel(name, onDrawn) {
  const canvas = html("canvas", { class: "plot", role: "img", "aria-label": `Traces of ${name}` });
  const notice = html("p", { class: "banner", role: "status", hidden: "" });
  const footer = html("p", { class: "note" });
  let station, triggers, answer, filter, compared, axis, drag;

  function draw() {
    const units = station?.units;
    const view = { gain: gain(), sharedScale: sharesScale(), chosenId: parameter("trigger") };
    if (!answer?.raw) prepare(canvas);
    else axis = drawPlot(canvas, { answer, filter, units, triggers, ...view });
    onDrawn(answer, filter, units, compared);
  }

  function tell(text) {
    notice.hidden = !text;
    patch(notice, text);
  }

  async function refresh() {
    if (!station || drag || !canvas.clientWidth) return 0.2;
    const [asked, points] = [wanted(station), Math.max(10, Math.min(1500, canvas.clientWidth))];
    const end = asked.end_s ?? station.last_sample_s;
    const trigger = comparedOnset(triggers, end - asked.span_s, end);
    const onset = trigger && {
      trigger,
      onset_s: seconds(trigger.time),
      signal_s: (trigger.dominant_hz ?? 9) < 1 ? 5 : 2,
    };
    try {
      const levels = { onset_s: onset?.onset_s, signal_s: onset?.signal_s };
      const fresh = await get("traces", { sensor: name, points, ...asked, ...levels });
      if (drag) return 0.2;
      [answer, filter, compared] = [fresh, asked.filter, onset];
    } catch (error) {
      if (error instanceof Refusal) tell(`No traces: ${error.message}.`);
      return 2;
    }
    draw();
    tell(explain(answer));
    patch(footer, answer.raw?.columns?.coarse || answer.filtered?.columns?.coarse ? COARSE : HELP);
    return asked.end_s == null ? 0.5 : 2;
  }

  function show(latest, marks) {
    [station, triggers] = [latest, marks];
    if (!station) tell("This daemon has no such sensor at present.");
  }

  const secondsIn = (pixels) => (pixels * (answer.end_s - answer.start_s)) / axis.width;
  canvas.onpointerdown = (event) => {
    if (!answer?.raw || event.button) return;
    drag = { x: event.offsetX, start: answer.start_s, end: answer.end_s, moved: false };
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (!drag || !(drag.moved ||= Math.abs(event.offsetX - drag.x) > 5)) return;
    const shift = secondsIn(drag.x - event.offsetX);
    Object.assign(answer, { start_s: drag.start + shift, end_s: drag.end + shift });
    draw();
  };
  canvas.onpointerup = () => {
    if (drag?.moved) change({ end: iso(answer.end_s) });
    else if (drag) change({ end: iso(drag.end), at: iso(drag.start + secondsIn(drag.x - axis.left)) });
    drag = null;
  };
  canvas.onpointercancel = () => (drag = null);

  const [polling, resizing] = [poll(refresh), new ResizeObserver(draw)];
  resizing.observe(canvas);
  function close() {
    polling.stop();
    resizing.disconnect();
  }
  return { nodes: [notice, canvas, footer], drawnEnd: () => answer?.end_s, show, refresh: polling.now, close };
}
