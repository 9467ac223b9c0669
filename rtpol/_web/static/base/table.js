// The tables of all pages. A click anywhere in a row follows the row's link, and the arrow keys go from row to row.

import { html, patch } from "./dom.js";
import { bearing, clock, day, degrees, fixed, NONE, phaseName, phaseTone, round, seconds } from "./format.js";
import { tagged } from "./network.js";
import { change, parameter, triggerLink } from "./route.js";

const ROWS = 200; // drawn at first, and added by each "Show more"

/** A column has `title` and `cell(item)`, and may have `class`, `hint` and `name`, by which it can be sorted. */
export function table(label, columns) {
  const [head, body, note] = [
    html("tr"),
    html("tbody", { onclick: follow, onkeydown: step }),
    html("p", { class: "note" }),
  ];
  const more = html("button", { class: "more", hidden: "", onclick: () => ((limit += ROWS), redraw()) });
  let limit = ROWS,
    redraw;

  function heading(column, sorted) {
    const direction = column.name && sorted?.name === column.name && (sorted.falling ? "descending" : "ascending");
    const sort = () => change({ sort: direction === "ascending" ? `-${column.name}` : column.name });
    const title = column.name ? html("button", { "data-key": column.name, onclick: sort }, column.title) : column.title;
    return html("th", { scope: "col", class: column.class, title: column.hint, "aria-sort": direction }, title);
  }

  function show(items, options) {
    const { empty, chosen = () => false, sorted } = options;
    const row = (item) =>
      html(
        "tr",
        { class: chosen(item) && "chosen" },
        columns.map((c) => html("td", { class: c.class }, c.cell(item))),
      );
    redraw = () => show(items, options);
    patch(
      head,
      columns.map((column) => heading(column, sorted)),
    );
    patch(body, items.slice(0, limit).map(row));
    patch(note, items.length ? null : empty);
    patch(more, `Show more (${items.length - limit} left)`);
    [head.hidden, more.hidden] = [!items.length, items.length <= limit];
  }

  const grid = html("table", { "aria-label": label }, html("thead", {}, head), body);
  return { node: html("div", { class: "scroll" }, grid, note, more), show };
}

function follow(event) {
  if (!event.target.closest("a") && getSelection().isCollapsed) event.target.closest("tr")?.querySelector("a")?.click();
}

function step(event) {
  const side = { ArrowDown: "nextElementSibling", ArrowUp: "previousElementSibling" }[event.key];
  if (!side) return;
  event.preventDefault();
  event.target.closest("tr")[side]?.querySelector("a")?.focus();
}

export function searchBox(label) {
  const attributes = { type: "search", placeholder: `${label}  ( / )`, "aria-label": label, spellcheck: "false" };
  const box = html("input", { ...attributes, oninput: () => change({ q: box.value }) });
  box.value = parameter("q") ?? "";
  return box;
}

/** Whether a text holds every word of the search. */
export function searched() {
  const wanted = (parameter("q") ?? "").toLowerCase().split(/[\s*]+/);
  return (...texts) => wanted.every((word) => texts.join(" ").toLowerCase().includes(word));
}

export const newestFirst = (items) => items.toSorted((a, b) => (a.time < b.time) - (a.time > b.time));

const onset = (trigger) =>
  html(
    "a",
    { href: triggerLink(trigger), "data-key": trigger.id, title: trigger.time },
    clock(seconds(trigger.time), 2),
  );

export const TRIGGER = {
  day: { title: "Date", class: "wide", cell: (t) => day(seconds(t.time)) },
  onset: { title: "Onset, UTC", cell: onset },
  sensor: { title: "Sensor", cell: (t) => tagged(t.sensor) },
  phase: { title: "Phase", cell: (t) => html("span", { class: `phase ${phaseTone(t)}` }, phaseName(t)) },
  snr: { title: "SNR", class: "number", cell: (t) => round(t.snr) },
  bearing: { title: "Baz", class: "number", hint: "Back-azimuth, and its error", cell: bearing },
  incidence: { title: "Incidence", class: "number wide", cell: (t) => degrees(t.incidence_deg) },
  degree: {
    title: "DOP",
    class: "number wide",
    hint: "Degree of polarization",
    cell: (t) => fixed(t.degree_of_polarization, 2),
  },
  polarity: { title: "Polarity", class: "extra", cell: (t) => t.polarity ?? NONE },
  frequency: { title: "Hz", class: "number extra", hint: "Dominant frequency", cell: (t) => round(t.dominant_hz) },
  detector: { title: "Detector", class: "wide", cell: (t) => t.detector },
};
