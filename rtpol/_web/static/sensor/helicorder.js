// Hours of a sensor's vertical motion, line under line.

import { get } from "../base/api.js";
import { group, html, patch, prepare, toggle, toolCard } from "../base/dom.js";
import { amplitude, clock, iso, lengthName, median, phaseTone, seconds } from "../base/format.js";
import { change, parameter } from "../base/route.js";
import { clipped, drawColumns, liveCanvas, pointsFor, reaches } from "../plots/lanes.js";
import { filterButtons } from "../plots/wall.js";
import { wanted } from "./controls.js";

const ROWS = 12;
const SPANS_S = [3600, 21_600];
const OVERLAP = 1; // rows that a large wave may cover, on either side
const NOISE_IN_ROW = 7; // times the usual reach of the trace
const LEAST_SHARE = 1 / 2; // of the peak in a row, for a filter whose output is mostly zero

const span = () => SPANS_S.find((length) => length === Number(parameter("drum"))) ?? SPANS_S[0];

/** The motion that moves the pen by one row, from the usual row. */
function rowDistance(rows) {
  const sizes = rows.filter(Boolean).map((columns) => ({ ...reaches(columns), unit: columns.unit }));
  const each = sizes.map(({ peak, typical, unit }) => unit * (NOISE_IN_ROW * typical || peak * LEAST_SHARE));
  return median(each.filter(Boolean)) ?? 1;
}

export function helicorder(sensor) {
  const [filters, spans, note] = [
    group("Helicorder's trace"),
    group("Helicorder's length"),
    html("p", { class: "note" }),
  ];
  let station, triggers, timeAt;
  const filter = () => (parameter("drumfilter") ? (wanted(station).filter ?? "") : "");

  /** Each row is asked for by itself, so that it is drawn from samples where they are held. */
  async function load() {
    if (station?.last_sample_s == null) return null;
    const [length, name] = [span() / ROWS, filter()];
    const start = Math.ceil(station.last_sample_s / length - ROWS) * length;
    const asked = { sensors: sensor, filter: name, span_s: length, points: pointsFor(view.canvas) };
    const row = async (_, n) => (await get("lanes", { ...asked, end_s: start + (n + 1) * length }))[0].columns;
    const rows = await Promise.all(Array.from({ length: ROWS }, row));
    return { rows, start, length, name };
  }

  function draw(canvas, { rows, start, length, name }) {
    const board = prepare(canvas);
    const { em, text, line } = board;
    const [left, right, bottom] = [4.4 * em, board.width - em, board.height - 2 * em];
    const [height, apart] = [bottom / (ROWS + 1), rowDistance(rows)];
    const across = (time) => left + (time / length) * (right - left);
    const rowAt = (y) => Math.max(0, Math.min(ROWS - 1, Math.round(y / height) - 1));
    timeAt = (x, y) => start + (rowAt(y) + (x - left) / (right - left)) * length;
    for (let minute = 0; minute * 60 < length; minute += length > 300 ? 10 : 1) {
      line(across(minute * 60), 0, across(minute * 60), bottom, "grid");
      text(`+${minute} min`, across(minute * 60), bottom + em);
    }
    rows.forEach((columns, row) => {
      const [first, y] = [start + row * length, (row + 1) * height];
      const x = (time) => across(time - first);
      const level = (value) => y - height * Math.max(-OVERLAP, Math.min(OVERLAP, (value * columns.unit) / apart));
      text(clock(first).slice(0, 5), left - 0.6 * em, y, "muted", "right");
      clipped({ ...board, left, right, bottom }, () => {
        if (columns)
          drawColumns(
            { ...board, x },
            { ...columns, coarse: true },
            row % 2 ? "attribute" : name ? "filtered" : "raw",
            level,
          );
        for (const trigger of triggers) {
          const at = x(seconds(trigger.time));
          line(at - 2, y - 0.6 * height, at, y - 0.25 * height, `phase-${phaseTone(trigger)}`);
        }
      });
    });
    const scale = `Rows are ${amplitude(apart, station?.units)} apart, and larger waves are clipped.`;
    const legend = `Vertical motion, in UTC. ${scale} Press a place to open it above.`;
    patch(note, rows.some(Boolean) ? legend : "Nothing is held yet.");
  }

  const view = liveCanvas({ class: "drum", "aria-label": "Helicorder" }, 10, load, draw);
  view.canvas.onclick = ({ offsetX, offsetY }) => {
    if (!timeAt) return;
    change({ end: iso(timeAt(offsetX, offsetY) + wanted(station).span_s / 2), at: null, trigger: null });
    scrollTo({ top: 0, behavior: "smooth" });
  };

  function show(latest, marks) {
    [station, triggers] = [latest, marks];
    const offered = [wanted(station).filter].filter(Boolean);
    patch(
      filters,
      filterButtons(offered, filter(), (name) => change({ drumfilter: name && 1 })),
    );
    patch(
      spans,
      SPANS_S.map((length) => toggle(lengthName(length), length === span(), () => change({ drum: length }))),
    );
  }

  const node = toolCard("Helicorder", html("div", { class: "tools" }, filters, spans), view.canvas, view.notice, note);
  return { node, show, refresh: view.refresh, close: view.close };
}
