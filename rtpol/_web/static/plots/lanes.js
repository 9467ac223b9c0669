// Many stations' traces, one above another, and what all plots of traces share.

import { poll, Refusal } from "../base/api.js";
import { html, patch, prepare } from "../base/dom.js";
import { clock, median } from "../base/format.js";
import { labelOf } from "../base/network.js";

const TICKS_S = [0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200];
const QUIET = 4; // noise fills no more of a lane than one part in this many

export function drawTimeAxis(board, boxes) {
  const { start, end, left, right, bottom, em, x, text, line } = board;
  const step = TICKS_S.find((size) => x(start + size) - left > 7 * em) ?? TICKS_S.at(-1);
  for (let n = Math.ceil(start / step); n * step <= end; n++) {
    const at = x(n * step);
    for (const box of boxes) line(at, box.top, at, box.bottom, "grid");
    line(at, bottom, at, bottom + 4, "muted");
    const label = clock(n * step, step < 1 ? 1 : 0);
    if (at < right - 1.5 * em) text(step < 60 ? label : label.slice(0, 5), at, bottom + 1.2 * em, "text", "center");
  }
}

/** Each unbroken run is the outline of its highs and lows; where they are equal, that is the line through the samples. */
export function drawColumns({ pen, x, colour }, { start_s: start, step_s: step, low, high, coarse }, tone, y) {
  Object.assign(pen, { strokeStyle: colour(tone), fillStyle: colour(tone), lineWidth: 0.8 });
  for (let first = 0, end = 0; first < low.length; first = ++end) {
    while (low[end] != null) end++;
    if (end === first) continue;
    pen.beginPath();
    for (let n = first; n < end; n++) pen.lineTo(x(start + n * step), y(high[n]));
    for (let n = end - 1; n >= first; n--) pen.lineTo(x(start + n * step), y(low[n]));
    pen.globalAlpha = coarse ? 0.35 : 1;
    pen.fill();
    pen.globalAlpha = 1;
    pen.stroke();
  }
}

/** How far the columns reach from their middle: at most, and as a rule. */
export function reaches({ low, high }) {
  const all = low.flatMap((value, n) => (value == null ? [] : [Math.max(-value, high[n])]));
  return { peak: all.reduce((a, b) => Math.max(a, b), 0), typical: median(all) };
}

export function clipped({ pen, left, right, bottom }, draw) {
  pen.save();
  pen.beginPath();
  pen.rect(left, 0, right - left, bottom);
  pen.clip();
  draw();
  pen.restore();
}

/**
 * A lane has `sensor`, `columns`, `marks` of { time, tone, name }, and may have `caption`, `absence` and `place`,
 * from 0 at the top to 1. Each has its own scale. Returns the board, on which `laneAt(y)` finds a lane.
 */
export function drawLanes(canvas, { lanes, start, end, tone, gain = 1 }) {
  const board = prepare(canvas);
  const { pen, em, text, line } = board;
  const isRoomy = board.width > 50 * em;
  const name = (lane) => (isRoomy ? lane.sensor : lane.sensor.split(".")[1]);
  const caption = (lane) => [lane.caption, labelOf(lane.sensor)].filter(Boolean).join(isRoomy ? " · " : " ");
  const widest = Math.max(
    0,
    ...lanes.flatMap((lane) => [name(lane), caption(lane)]).map((t) => pen.measureText(t).width),
  );
  const left = Math.min(widest + 1.6 * em, 0.4 * board.width);
  const [right, bottom] = [board.width - em, board.height - 2.2 * em];
  const x = (time) => left + ((time - start) / (end - start)) * (right - left);
  const height = bottom / Math.max(lanes.length, 1);
  const middle = (n) => height / 2 + (lanes[n].place ?? n / Math.max(lanes.length - 1, 1)) * (bottom - height);
  const laneAt = (y) =>
    lanes[lanes.reduce((best, _, n) => (Math.abs(middle(n) - y) < Math.abs(middle(best) - y) ? n : best), 0)];
  const timeAt = (at) => start + ((at - left) / (right - left)) * (end - start);
  Object.assign(board, { left, right, bottom, start, end, x, middle, laneAt, timeAt });

  drawTimeAxis(board, [{ top: 0, bottom }]);
  line(left, bottom, right, bottom, "line");
  let free = 0; // below the last name written
  lanes.forEach((lane, n) => {
    const [y, below] = [middle(n), height > 2.1 * em ? caption(lane) : ""];
    if (y >= free) {
      text(name(lane), left - 0.6 * em, y - (below ? 0.55 * em : 0), "text", "right");
      text(below, left - 0.6 * em, y + 0.55 * em, "muted", "right");
      free = y + (below ? 2.1 : 1) * em;
    }
    clipped(board, () => drawLane(board, lane, y, Math.min(0.56 * height, 5 * em), tone, gain));
  });
  return board;
}

function drawLane(board, { columns, marks, absence }, y, half, tone, gain) {
  const { left, right, em, x, text, line } = board;
  if (columns) {
    const { peak, typical } = reaches(columns);
    const reach = Math.max(peak, QUIET * typical) / gain || 1;
    drawColumns(board, columns, tone, (value) => y - half * Math.max(-1, Math.min(1, value / reach)));
  } else text(absence ?? "no waveform", (left + right) / 2, y, "muted", "center");
  let named = -Infinity;
  for (const mark of marks.toSorted((a, b) => a.time - b.time)) {
    const at = x(mark.time);
    line(at - 1, y - 0.8 * half, at + 1, y + 0.8 * half, mark.tone);
    if (at - named > 1.2 * em) text(mark.name, at - 4, y - Math.max(0.5 * half, 0.6 * em), mark.tone, "right");
    named = at;
  }
}

/**
 * A canvas that keeps itself up to date. `load()` gives what `draw(canvas, loaded)` needs, or null to be asked again
 * soon. A refusal is shown in `notice`.
 */
export function liveCanvas(attributes, pause, load, draw) {
  const canvas = html("canvas", { role: "img", ...attributes });
  const notice = html("p", { class: "note", role: "status" });
  let loaded = null;
  const redraw = () => loaded && canvas.clientWidth && draw(canvas, loaded);

  const polling = poll(async () => {
    try {
      const fresh = canvas.isConnected ? await load() : null;
      if (!fresh) return 0.2;
      loaded = fresh;
    } catch (error) {
      if (error instanceof Refusal) patch(notice, `No traces: ${error.message}.`);
      return 2;
    }
    patch(notice);
    redraw();
    return pause;
  });
  const [resizing, theme] = [new ResizeObserver(redraw), matchMedia("(prefers-color-scheme: dark)")];
  resizing.observe(canvas);
  theme.onchange = redraw;

  function close() {
    polling.stop();
    resizing.disconnect();
    theme.onchange = null;
  }
  return { canvas, notice, refresh: polling.now, close };
}

export const pointsFor = (canvas) => Math.max(200, Math.min(1200, canvas.clientWidth));
