// The frame around the pages: the daemon's health, the token, and which page is shown.

import { alarm } from "./alarm.js";
import { get, poll, Refusal } from "./base/api.js";
import { html, patch } from "./base/dom.js";
import { clock, duration, stamp } from "./base/format.js";
import { describeNetwork, LATE_S, setLabels } from "./base/network.js";
import { current } from "./base/route.js";
import { earthquakePage } from "./pages/earthquake.js";
import { earthquakesPage } from "./pages/earthquakes.js";
import { homePage } from "./pages/home.js";
import { sensorPage } from "./pages/sensor.js";
import { sensorsPage } from "./pages/sensors.js";
import { triggersPage } from "./pages/triggers.js";

/** Each page, and the tab under which it stands. */
const PAGES = new Map([
  ["", [homePage, "#/"]],
  ["earthquakes", [earthquakesPage, "#/earthquakes"]],
  ["earthquake", [earthquakePage, "#/earthquakes"]],
  ["sensors", [sensorsPage, "#/sensors"]],
  ["sensor", [sensorPage, "#/sensors"]],
  ["triggers", [triggersPage, "#/triggers"]],
]);
const HEALTH = { ok: ["good", "healthy"], degraded: ["warn", "degraded"], not_ready: ["bad", "not ready"] };

const find = (selector) => document.querySelector(selector);
const [main, login] = [find("main"), find("#login")];

const news = alarm(find("#alarm"), find("#sound"));

let daemon = null; // its status, stations and latest earthquakes, as last heard
let page, shownPath, heardAt, polling;

function showPage() {
  const { path, page: kind, name, query } = current();
  if (!path && ["q", "state", "sort"].some((key) => query.has(key))) return location.replace(`#/sensors?${query}`);
  if (path !== shownPath) {
    const [makePage, ownTab] = PAGES.get(kind) ?? PAGES.get("");
    page?.close?.();
    page = makePage(name);
    main.className = page.layout ?? "";
    main.replaceChildren(...page.nodes);
    document.title = `${page.title} · rtpol`;
    for (const tab of document.querySelectorAll("nav a")) {
      if (tab.hash === ownTab) tab.setAttribute("aria-current", "page");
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

function showFrame({ status, newest, delay }) {
  const labels = Object.entries(status.network_labels).map(([code, label]) => `Network ${code}: ${label}.`);
  const problems = status.starting ? [] : status.problems;
  if (status.starting) showHealth("busy", "starting");
  else if (status.status === "ok" && delay > LATE_S) showHealth("warn", `data ${duration(delay)} old`);
  else showHealth(...HEALTH[status.status]);
  patch(find("#instance"), `${status.instance} · v${status.version}`);
  patch(find("#clock"), newest == null ? "" : `data to ${stamp(newest)} UTC`);
  patch(find("#labels"), labels.join(" "));
  patch(
    find("#problems"),
    problems.map((problem) => html("li", {}, problem)),
  );
  find("#labels").hidden = !labels.length;
  find("#starting").hidden = !status.starting;
  find("#problems").hidden = !problems.length;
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
  find("#problems").hidden = find("#starting").hidden = true;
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
    const status = await get("status");
    answers = [status, ...(await Promise.all([get("stations"), get("earthquakes/latest"), asked?.load?.()]))];
  } catch (error) {
    const locked = error.status === 401;
    askForToken(locked);
    showOffline(locked ? null : error);
    if (locked) showHealth("idle", "locked");
    return locked ? 30 : 2;
  }
  [daemon, heardAt] = [describeNetwork(...answers), Date.now() / 1000];
  setLabels(daemon.status.network_labels);
  news.hear(daemon.earthquakes);
  askForToken(false);
  showOffline(null);
  showFrame(daemon);
  page?.show(daemon);
  return 1 + daemon.stations.length / 500;
}

async function navigate() {
  const token = location.hash.match(/^#token=(.*)/)?.[1];
  if (token !== undefined) {
    history.replaceState(null, "", "#/");
    await logIn(new URLSearchParams(`token=${token.replaceAll("+", "%2B")}`).get("token"));
  }
  polling ??= poll(refresh);
  showPage();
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
  const action = { "/": () => find("input[type=search]")?.focus(), ...page?.keys }[event.key];
  if (action) {
    event.preventDefault();
    action();
  }
});
