// The frame around the pages: the daemon's health, the token, and which page is shown.

import { get, poll, Refusal } from "./api.js";
import { html, patch } from "./dom.js";
import { clock, day } from "./format.js";
import { overviewPage } from "./overview.js";
import { current } from "./route.js";
import { sensorPage } from "./sensor.js";
import { triggersPage } from "./triggers.js";

const HEALTH = { ok: ["good", "healthy"], degraded: ["warn", "degraded"], not_ready: ["bad", "not ready"] };

const find = (selector) => document.querySelector(selector);
const [main, login] = [find("main"), find("#login")];

let daemon = null; // its status and stations, as last heard
let page, shownPath, heardAt, polling;

function showPage() {
  const { path, page: kind, name } = current();
  if (path !== shownPath) {
    page?.close?.();
    page = kind === "sensor" ? sensorPage(name) : kind === "triggers" ? triggersPage() : overviewPage();
    main.replaceChildren(...page.nodes);
    document.title = `${page.title} · rtpol`;
    for (const tab of document.querySelectorAll("nav a")) {
      if ((tab.hash === "#/triggers") === (kind === "triggers")) tab.setAttribute("aria-current", "page");
      else tab.removeAttribute("aria-current");
    }
    if (shownPath !== undefined) {
      main.focus({ preventScroll: true });
      scrollTo(0, 0);
      polling.now();
    }
    shownPath = path;
  }
  page.moved?.();
  if (daemon) page.show(daemon);
}

function showHealth(tone, text) {
  find("#health").className = `state ${tone}`;
  patch(find("#health"), text);
}

function showFrame({ status, stations }) {
  const newest = stations.reduce((time, station) => Math.max(time, station.last_sample_s ?? -Infinity), -Infinity);
  showHealth(...HEALTH[status.status]);
  patch(find("#instance"), `${status.instance} · v${status.version}`);
  patch(find("#clock"), isFinite(newest) ? `data to ${day(newest)} ${clock(newest)} UTC` : "");
  patch(
    find("#problems"),
    status.problems.map((problem) => html("li", {}, problem)),
  );
  find("#problems").hidden = !status.problems.length;
}

function showOffline(error) {
  document.body.classList.toggle("offline", Boolean(error));
  find("#offline").hidden = !error;
  if (!error) return;
  const cause = error instanceof Refusal ? `The daemon refuses: ${error.message}.` : "The daemon does not answer.";
  patch(
    find("#offline"),
    `${cause}${heardAt ? ` This is how things stood at ${clock(heardAt)} UTC.` : ""} Trying again.`,
  );
  find("#problems").hidden = true;
  showHealth("bad", "offline");
}

function askForToken(asking) {
  if (login.hidden !== asking) return;
  [login.hidden, main.hidden] = [!asking, asking];
  if (asking) login.elements.token.focus();
}

/** The daemon answers with a cookie, so the token is neither kept nor put in any address. */
async function logIn(token) {
  try {
    const bytes = String.fromCharCode(...new TextEncoder().encode(token));
    await get("login", {}, { Authorization: `Bearer ${bytes}` });
    login.reset();
    patch(find("#login [role=alert]"));
  } catch (error) {
    patch(find("#login [role=alert]"), error.status === 401 ? "That is not the token." : error.message);
  }
}

async function refresh() {
  const asked = page;
  let answers;
  try {
    answers = [await get("status"), ...(await Promise.all([get("stations"), asked.load()]))];
  } catch (error) {
    const locked = error.status === 401;
    askForToken(locked);
    showOffline(locked ? null : error);
    if (locked) showHealth("idle", "locked");
    return locked ? 30 : 2;
  }
  [daemon, heardAt] = [{ status: answers[0], stations: answers[1] }, Date.now() / 1000];
  askForToken(false);
  showOffline(null);
  showFrame(daemon);
  page.show(daemon);
  return 1 + daemon.stations.length / 500;
}

async function navigate() {
  const token = location.hash.match(/^#token=(.*)/)?.[1];
  if (token !== undefined) {
    history.replaceState(null, "", "#/");
    await logIn(new URLSearchParams(`token=${token.replaceAll("+", "%2B")}`).get("token"));
  }
  showPage();
  polling ??= poll(refresh);
  if (token !== undefined) polling.now();
}

navigate();
addEventListener("hashchange", navigate);
document.addEventListener("visibilitychange", () => polling?.now());
login.addEventListener("submit", (event) => {
  event.preventDefault();
  logIn(login.elements.token.value).then(polling.now);
});
document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input, select") || main.hidden) return;
  const action = { "/": () => find("input[type=search]")?.focus(), ...page.keys }[event.key];
  if (action) {
    event.preventDefault();
    action();
  }
});
