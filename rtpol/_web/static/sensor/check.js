// What located earthquakes have shown of a sensor's orientation and clock.

import { card, html, patch } from "../base/dom.js";
import { NONE, signed } from "../base/format.js";

const NOTHING = "Nothing yet. The network learns both from the earthquakes that it locates.";

const estimate = (value, error, decimals, unit) =>
  value == null ? NONE : `${signed(value, decimals)}${unit}${error == null ? "" : ` ±${error.toFixed(decimals)}`}`;
const percent = (share) => (share == null ? NONE : `${Math.floor(100 * share)}%`);

export function checkCard() {
  const values = html("table", { class: "compact", "aria-label": "Orientation and clock" });
  const note = html("p", { class: "note" });
  const row = (tag, name, ...cells) =>
    html(
      "tr",
      {},
      html(tag, { class: "muted" }, name),
      cells.map((cell) => html(tag, { class: "number" }, cell)),
    );

  function show(station) {
    const check = station?.check;
    values.hidden = !check;
    note.classList.toggle("late", Boolean(check?.faults.length));
    patch(note, check?.message ?? NOTHING);
    if (!check) return;
    const turn = estimate(check.turn_deg, check.turn_error_deg, 0, "°");
    patch(
      values,
      html("thead", {}, row("th", "", "Direction", "Time")),
      html(
        "tbody",
        {},
        row("td", "Off by", turn, estimate(check.delay_s, check.delay_error_s, 2, " s")),
        row("td", "Sure of a fault", percent(check.turn_confidence), percent(check.delay_confidence)),
        row("td", "Earthquakes", check.directions, check.times),
      ),
    );
  }

  return { node: card("Orientation and clock", values, note), show };
}
