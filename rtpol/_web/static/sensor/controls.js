// What is shown of a sensor, and the buttons and keys that change it.

import { html, patch } from "../base/dom.js";
import { duration, iso, lengthName, seconds } from "../base/format.js";
import { bestFilter } from "../base/network.js";
import { change, parameter } from "../base/route.js";

const SPANS_S = [2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 10_800, 21_600];
const WINDOWS_S = [0.5, 1, 2, 5, 10, 20];
const GAINS = [1, 3, 10, 30, 100, 1000];

const atLeast = (choices, least) => choices.find((choice) => choice >= least) ?? choices.at(-1);
const following = (choices, choice) => choices[(choices.indexOf(choice) + 1) % choices.length];
const filterNames = (station) => Object.keys(station?.lookahead_s ?? {});

export const gain = () => atLeast(GAINS, Number(parameter("gain")) || 1);
export const sharesScale = () => parameter("scale") === "shared";

/** What the link asks for, completed by what suits the sensor: enough time to see the filter's output. */
export function wanted(station) {
  const names = filterNames(station);
  const filter = names.includes(parameter("filter")) ? parameter("filter") : bestFilter(station);
  const fitting = Math.max(60, 1.8 * (station?.lookahead_s[filter] ?? 0), 1000 / (station?.rate_hz ?? 100));
  return {
    filter,
    span_s: atLeast(SPANS_S, Number(parameter("span")) || fitting),
    window_s: atLeast(WINDOWS_S, Number(parameter("window")) || 2),
    end_s: seconds(parameter("end")),
    motion_s: seconds(parameter("at")),
  };
}

// Each action takes the view as it stands: what is `wanted`, and `edge`, the time at the plot's right.

const pan =
  (fraction) =>
  ({ edge, span_s: span }) =>
    edge != null && change({ end: iso(edge + fraction * span) });

/** About the particle motion's window, if that is in view. */
const zoom =
  (steps) =>
  ({ span_s: old, end_s: end, motion_s: at }) => {
    const span = SPANS_S[SPANS_S.indexOf(old) + steps] ?? old;
    const pivot = at != null && at < end && at > end - old ? at : end - old / 2;
    change({ span, end: end == null ? null : iso(pivot + ((end - pivot) * span) / old) });
  };

const stepWindow =
  (direction) =>
  ({ edge, motion_s: at, window_s: length, span_s: span }) =>
    edge != null && change({ end: iso(edge), at: iso(at == null ? edge - span / 2 : at + (direction * length) / 4) });

function toggleLive(view) {
  if (view.end_s == null) pan(0)(view);
  else change({ end: null, at: null, trigger: null, span: parameter("trigger") ? null : parameter("span") });
}

const toggleScale = () => change({ scale: sharesScale() ? null : "shared" });

function chooser(label, name, choices, describe = lengthName) {
  const onchange = (event) => change({ [name]: event.target.value });
  const options = choices.map((value) => html("option", { value }, describe(value)));
  return html("select", { "aria-label": label, title: label, onchange }, options);
}

function filterButton(filter, delay, pressed) {
  const title = "Its output trails its input by up to this long";
  const attributes = { title, "data-key": filter, "aria-pressed": String(pressed), onclick: () => change({ filter }) };
  return html("button", attributes, filter, " ", html("small", {}, duration(delay)));
}

/** `drawnEnd` gives the time at the right of what is drawn. */
export function controls(drawnEnd) {
  let station;
  const act = (action) => () => action({ ...wanted(station), edge: wanted(station).end_s ?? drawnEnd() });
  const button = (label, title, action) => html("button", { title, "aria-label": title, onclick: act(action) }, label);
  const filters = html("div", { class: "group", role: "group", "aria-label": "Filter" });
  const [spans, windows] = [chooser("Time shown", "span", SPANS_S), chooser("Window", "window", WINDOWS_S)];
  const [gains, live] = [chooser("Gain", "gain", GAINS, (factor) => `×${factor}`), button("Live", "Live", toggleLive)];
  const scale = button("One scale", "One scale for raw and filtered", toggleScale);
  const moves = [button("‹", "Earlier", pan(-0.5)), button("›", "Later", pan(0.5)), spans, gains, scale, live];

  function show(latest) {
    const view = wanted((station = latest));
    patch(
      filters,
      filterNames(station).map((name) => filterButton(name, station.lookahead_s[name], name === view.filter)),
    );
    const choose = (select, value) => Number(select.value) !== value && (select.value = value);
    choose(spans, view.span_s);
    choose(windows, view.window_s);
    choose(gains, gain());
    scale.setAttribute("aria-pressed", sharesScale());
    live.setAttribute("aria-pressed", view.end_s == null);
  }

  const keys = {
    ArrowLeft: act(pan(-0.2)),
    ArrowRight: act(pan(0.2)),
    "+": act(zoom(-1)),
    "=": act(zoom(-1)),
    "-": act(zoom(1)),
    "[": act(stepWindow(-1)),
    "]": act(stepWindow(1)),
    g: () => change({ gain: following(GAINS, gain()) }),
    f: () => change({ filter: following(filterNames(station), wanted(station).filter) }),
    s: toggleScale,
    l: act(toggleLive),
  };
  return {
    bar: html("div", { class: "bar apart" }, filters, html("div", { class: "group" }, moves)),
    windows,
    keys,
    show,
  };
}
