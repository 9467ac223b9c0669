// Building the page. Text only ever goes in as text nodes, so nothing from outside can become markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) node.setAttribute(name, value);
  }
  node.append(...children.flat().filter((child) => child != null && child !== false));
  return node;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const card = (title, ...children) =>
  html("section", { class: "card" }, html("div", { class: "bar" }, html("h2", {}, title)), ...children);

/** A card whose title has controls beside it. */
export const toolCard = (title, tools, ...children) =>
  html("section", { class: "card" }, html("div", { class: "bar apart" }, html("h2", {}, title), tools), ...children);

export const group = (label, ...children) =>
  html("div", { class: "group", role: "group", "aria-label": label }, ...children);

export const toggle = (label, pressed, onclick) =>
  html("button", { "data-key": label, "aria-pressed": String(pressed), onclick }, label);

export const facts = (pairs) =>
  pairs.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value)));

/** Give `parent` these children, touching only what differs, so that focus and selected text survive an update. */
export function patch(parent, ...children) {
  const wanted = fill(document.createDocumentFragment(), {}, children);
  const focused = parent.contains(document.activeElement) && document.activeElement.dataset.key;
  patchChildren(parent, wanted);
  if (focused && document.activeElement.dataset.key !== focused) {
    parent.querySelector(`[data-key="${CSS.escape(focused)}"]`)?.focus({ preventScroll: true });
  }
}

function patchChildren(parent, model) {
  const [present, wanted] = [[...parent.childNodes], [...model.childNodes]];
  wanted.forEach((node, index) => {
    const old = present[index];
    if (!old) parent.append(node);
    else if (old.isEqualNode(node)) return;
    else if (old.hasChildNodes() && old.cloneNode().isEqualNode(node.cloneNode())) patchChildren(old, node);
    else old.replaceWith(node);
  });
  present.slice(wanted.length).forEach((node) => node.remove());
}

/** Sizes a canvas to its box and to the screen's pixels, and clears it. */
export function prepare(canvas) {
  const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
  [canvas.width, canvas.height] = [Math.round(width * ratio), Math.round(height * ratio)];
  const [pen, style] = [canvas.getContext("2d"), getComputedStyle(canvas)];
  const em = parseFloat(style.fontSize) * 0.82;
  pen.scale(ratio, ratio);
  Object.assign(pen, { font: `${em}px ${style.fontFamily}`, textBaseline: "middle", lineJoin: "round" });
  const colour = (name) => style.getPropertyValue(`--${name}`);
  const text = (words, x, y, tone = "muted", align = "left") => {
    Object.assign(pen, { fillStyle: colour(tone), textAlign: align });
    pen.fillText(words, x, y);
  };
  const line = (x0, y0, x1, y1, tone) => {
    pen.fillStyle = colour(tone);
    pen.fillRect(Math.round(x0), Math.round(y0), Math.max(1, x1 - x0), Math.max(1, y1 - y0));
  };
  return { pen, width, height, em, colour, text, line };
}
