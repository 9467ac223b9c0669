// What lies under the stations: coasts and borders from the daemon, the graticule and the scale.

import { get } from "../base/api.js";
import { patch, svg } from "../base/dom.js";
import { wrap } from "../base/projection.js";

const KINDS = ["land", "lakes", "states", "borders"];
const RETRY_MS = 5000;

export const point = ([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`;

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((digit) => digit * power).find((step) => step >= least);
}

/** On a coarse grid and with a rim, so that a small move needs no new outlines. */
function boxRound(view) {
  const step = 2 ** Math.ceil(Math.log2(Math.max(1, view.east - view.west) / 8));
  const [down, up] = [
    (angle) => (Math.floor(angle / step) - 1) * step,
    (angle) => (Math.ceil(angle / step) + 1) * step,
  ];
  const [west, south] = [down(view.west), Math.max(-90, down(view.south))];
  return { west, south, width: Math.min(720, up(view.east) - west), height: Math.min(90, up(view.north)) - south };
}

export function coasts() {
  const node = svg("g", { class: "coasts" });
  let view, held, asking, drawn;

  function draw() {
    const key = [view.west, view.north, view.scale, view.width, JSON.stringify(held.box)].join();
    if (key === drawn) return;
    drawn = key;
    const { box, step_deg: step } = held;
    const path = (flat) =>
      Array.from({ length: flat.length / 2 }, (_, n) =>
        point([view.unwrappedX(box.west + flat[2 * n] * step), view.y(box.south + flat[2 * n + 1] * step)]),
      ).join("L");
    patch(
      node,
      svg("rect", { class: "sea", width: view.width, height: view.height }),
      KINDS.map((kind) => svg("path", { class: kind, d: held[kind].map((flat) => `M${path(flat)}`).join("") })),
    );
  }

  async function show(latest) {
    const box = boxRound((view = latest));
    if (held) draw();
    if (asking || JSON.stringify(box) === JSON.stringify(held?.box)) return;
    asking = true;
    try {
      held = { box, ...(await get("outlines", box)) };
    } catch {
      return setTimeout(() => (asking = false), RETRY_MS);
    }
    asking = false;
    show(view);
  }

  return { node, show };
}

export function graticule(view) {
  const { width, height, west, east, south, north, unwrappedX: x, y } = view;
  const step = east - west > 200 ? 60 : roundStep((east - west) / (width / 85));
  const multiples = (low, high) =>
    Array.from(
      { length: Math.floor(high / step) - Math.ceil(low / step) + 1 },
      (_, n) => (Math.ceil(low / step) + n) * step,
    );
  const name = (angle, sides) => `${Number(Math.abs(angle).toFixed(4))}°${angle % 180 ? sides[Number(angle < 0)] : ""}`;
  const meridians = multiples(west, east).flatMap((angle) => [
    svg("path", { class: "graticule", d: `M${x(angle)},0V${height}` }),
    x(angle) < width - 55 && svg("text", { x: x(angle) + 3, y: height - 4 }, name(wrap(angle), "EW")),
  ]);
  const parallels = multiples(south, north).flatMap((angle) => [
    svg("path", { class: "graticule", d: `M0,${y(angle)}H${width}` }),
    y(angle) > 40 && y(angle) < height - 14 && svg("text", { x: 4, y: y(angle) - 3 }, name(angle, "NS")),
  ]);
  return [...meridians, ...parallels];
}

export function scaleBar(view) {
  const km = roundStep(40 * view.kmPerPixel());
  return [
    svg("path", { class: "scale", d: `M10,18v4h${km / view.kmPerPixel()}v-4` }),
    svg("text", { x: 12, y: 15 }, `${Number(km.toPrecision(1))} km`),
  ];
}
