// A sensor's traces and attributes, in lanes over one UTC axis.

import { prepare } from "../base/dom.js";
import { amplitude, day, duration, phaseName, phaseTone, seconds } from "../base/format.js";
import { drawColumns, drawTimeAxis } from "../plots/lanes.js";

const ATTRIBUTES = [
  { key: "degree_of_polarization", title: "Degree of polarization, raw high-passed", top: 1, unit: "" },
  { key: "back_azimuth_deg", title: "Back-azimuth, if P", top: 360, unit: "°" },
  { key: "incidence_deg", title: "Incidence", top: 90, unit: "°" },
];

/** Returns the place of the time axis, in CSS pixels. */
export function drawPlot(canvas, { answer, filter, units, gain, sharedScale, triggers, chosenId }) {
  const board = prepare(canvas);
  const { start_s: start, end_s: end } = answer;
  const [left, right, bottom] = [3.4 * board.em, board.width - board.em, board.height - 2.4 * board.em];
  const x = (time) => left + ((time - start) / (end - start)) * (right - left);
  Object.assign(board, { left, right, bottom, start, end, x, gain });

  const groups = [{ trace: answer.raw, title: "Raw", tone: "raw" }];
  if (filter) groups.push({ trace: answer.filtered, title: `Filter ${filter}`, tone: "filtered" });
  const heading = 1.9 * board.em;
  const attributeHeight = Math.max(2.6 * board.em, 0.062 * bottom);
  const groupHeight = (bottom - ATTRIBUTES.length * (heading + attributeHeight)) / groups.length - heading;
  let top = 0;
  const box = (height) => ({ top: (top += heading), bottom: (top += height), height });
  const [traceBoxes, attributeBoxes] = [groups.map(() => box(groupHeight)), ATTRIBUTES.map(() => box(attributeHeight))];
  const boxes = [...traceBoxes, ...attributeBoxes];

  drawAxis(board, boxes);
  for (const group of groups) {
    const columns = group.trace?.columns;
    group.extents = columns?.low.map((low, n) => extent(low, columns.high[n])) ?? [];
  }
  for (const group of groups) {
    group.reach = Math.max(0, ...(sharedScale ? groups : [group]).flatMap((g) => g.extents.map((e) => e.reach))) / gain;
  }
  groups.forEach((group, n) => drawGroup(board, traceBoxes[n], group, answer.raw, units));
  ATTRIBUTES.forEach((attribute, n) => drawAttribute(board, attributeBoxes[n], attribute, answer.polarization));
  drawTriggers(board, boxes, triggers, chosenId);
  return { left, width: right - left };
}

function drawAxis(board, boxes) {
  const { start, left, right, em, text, line } = board;
  drawTimeAxis(board, boxes);
  for (const box of boxes) {
    line(left, box.top, right, box.top, "line");
    line(left, box.bottom, right, box.bottom, "line");
  }
  text(`${day(start)} UTC`, right, boxes.at(-1).top - 0.8 * em, "muted", "right");
}

function within(board, box, draw) {
  const { pen, left, right } = board;
  pen.save();
  pen.beginPath();
  pen.rect(left, box.top, right - left, box.height);
  pen.clip();
  draw();
  pen.restore();
}

/** The median of a component's values, and how far they reach from it. */
function extent(low, high) {
  const middles = low
    .map((value, n) => (value == null ? null : (value + high[n]) / 2))
    .filter((value) => value != null);
  const middle = middles.sort((a, b) => a - b)[middles.length >> 1];
  return {
    middle,
    reach: low.reduce((most, value, n) => (value == null ? most : Math.max(most, middle - value, high[n] - middle)), 0),
  };
}

/** The three components share one scale, as polarization asks. */
function drawGroup(board, box, { trace, title, tone, extents, reach }, raw, units) {
  const { pen, left, right, em, x, text, colour } = board;
  const columns = trace?.columns;
  const behind = trace && raw.newest_s - trace.newest_s;
  const middle = (n) => box.top + ((n + 0.5) * box.height) / 3;

  text(behind >= 0.05 ? `${title}, ${duration(behind)} behind` : title, left, box.top - 0.8 * em, tone);
  if (columns)
    text(
      `${board.gain > 1 ? "clipped at " : ""}±${amplitude(reach, units)}`,
      right,
      box.top - 0.8 * em,
      "muted",
      "right",
    );
  [...raw.components].forEach((name, n) => text(name, left - 0.8 * em, middle(n), "text", "right"));
  within(board, box, () => {
    if (behind > 0) {
      pen.fillStyle = colour("grid");
      pen.fillRect(x(trace.newest_s), box.top + 1, x(raw.newest_s) - x(trace.newest_s), box.height - 1);
    }
    if (trace?.motion) {
      pen.fillStyle = colour("tint");
      pen.fillRect(
        x(trace.motion.start_s),
        box.top + 1,
        Math.max(2, x(board.start + trace.motion.window_s) - left),
        box.height - 1,
      );
    }
    const pending = !trace ? left : Math.max(left, x(trace.newest_s));
    if (tone === "filtered" && right - pending > 10 * em)
      text("not yet filtered", (pending + right) / 2, middle(1), "muted", "center");
    if (!columns) return;
    const height = (value) => Math.max(-1, Math.min(1, value / (reach || 1))) * (box.height / 6 - 1);
    extents.forEach((e, n) => {
      const own = { ...columns, low: columns.low[n], high: columns.high[n] };
      drawColumns(board, own, tone, (value) => middle(n) - height(value - e.middle));
    });
  });
}

/** A direction means little where the motion is not polarized, so there it fades. */
function drawAttribute(board, box, { key, title, top, unit }, polarization) {
  const { pen, left, right, em, x, text, colour } = board;
  text(title, left, box.top - 0.8 * em);
  text(`${top}${unit}`, left - 0.5 * em, box.top + 0.4 * em, "muted", "right");
  text("0", left - 0.5 * em, box.bottom - 0.4 * em, "muted", "right");
  if (!polarization?.[key]) {
    const why = polarization ? "the sensor's orientation is not known" : "no samples in view, or too long a span";
    return text(why, (left + right) / 2, box.top + box.height / 2, "muted", "center");
  }
  const { start_s: start, step_s: step, degree_of_polarization: degrees } = polarization;
  within(board, box, () => {
    pen.fillStyle = colour("attribute");
    polarization[key].forEach((value, n) => {
      if (value == null) return;
      pen.globalAlpha = unit ? 0.12 + 0.88 * degrees[n] ** 2 : 0.9;
      const y = box.bottom - 2 - (value / top) * (box.height - 4);
      pen.fillRect(x(start + n * step), y - 1.25, Math.max(1.5, x(board.start + step) - left - 1), 2.5);
    });
  });
}

function drawTriggers(board, boxes, triggers, chosenId) {
  const { pen, left, right, em, x, text, line } = board;
  let labelled = Infinity;
  for (const trigger of triggers) {
    const [at, tone] = [x(seconds(trigger.time)), `phase-${phaseTone(trigger)}`];
    if (at < left || at > right) continue;
    pen.globalAlpha = !chosenId || trigger.id === chosenId ? 0.9 : 0.55;
    for (const box of boxes) line(at, box.top, at, box.bottom, tone);
    pen.globalAlpha = 1;
    if (at > labelled) continue;
    text(phaseName(trigger), at - 3, boxes[0].top + 0.8 * em, tone, "right");
    labelled = at - 3 - pen.measureText(phaseName(trigger)).width;
  }
}
