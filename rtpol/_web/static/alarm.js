// The banner for earthquakes that come while the page is open, and its sound.

import { get, poll } from "./base/api.js";
import { html, patch } from "./base/dom.js";
import { clock, seconds } from "./base/format.js";
import { marks, place, size } from "./base/quakes.js";
import { earthquakeLink } from "./base/route.js";

const SHOWN_MS = 600_000;
const HIDDEN_POLL_S = 3;
const NOTES_HZ = [660, 880, 660, 880];

/** A browser plays nothing until its user has touched the page, so after a reload the button asks for that. */
function speaker(button) {
  let wanted = localStorage.getItem("rtpol-sound") === "on";
  let audio;

  function showState() {
    button.setAttribute("aria-pressed", wanted);
    patch(button, !wanted ? "Sound off" : audio?.state === "running" ? "Sound on" : "Press for sound");
  }

  function wake() {
    if (wanted) (audio ??= Object.assign(new AudioContext(), { onstatechange: showState })).resume();
    showState();
  }

  function play() {
    if (!wanted || audio?.state !== "running") return;
    NOTES_HZ.forEach((frequency, n) => {
      const [tone, volume] = [new OscillatorNode(audio, { frequency }), new GainNode(audio, { gain: 0 })];
      const start = audio.currentTime + 0.22 * n;
      volume.gain.setValueAtTime(0.3, start).exponentialRampToValueAtTime(0.001, start + 0.4);
      tone.connect(volume).connect(audio.destination);
      tone.start(start);
      tone.stop(start + 0.4);
    });
  }

  button.onclick = () => {
    wanted = !wanted || audio?.state !== "running";
    localStorage.setItem("rtpol-sound", wanted ? "on" : "off");
  };
  addEventListener("click", wake);
  wake();
  return { play, isWanted: () => wanted };
}

/** Of the earthquakes of the last minutes the banner shows the largest, so that an aftershock hides no main shock. */
export function alarm(banner, soundButton) {
  const sound = speaker(soundButton);
  const raised = new Map(); // when, by id
  let known = null;

  function dismiss() {
    raised.clear();
    banner.hidden = true;
  }

  function hear(earthquakes) {
    const fresh = earthquakes.filter((e) => known && !known.has(e.id) && e.status !== "withdrawn");
    known = new Set(earthquakes.map((e) => e.id));
    for (const e of fresh) raised.set(e.id, Date.now());
    for (const [id, when] of raised) if (Date.now() - when > SHOWN_MS) raised.delete(id);
    if (fresh.length) sound.play();

    const rank = (e) => (e.status === "withdrawn" ? -99 : (e.magnitude ?? -9));
    const [shown, ...others] = earthquakes.filter((e) => raised.has(e.id)).sort((a, b) => rank(b) - rank(a));
    banner.hidden = !shown;
    if (!shown) return;
    const withdrawn = shown.status === "withdrawn";
    const words = [size(shown), place(shown)].filter(Boolean).join(" ");
    const text = `${withdrawn ? "No earthquake after all" : "New"}: ${words}, ${clock(seconds(shown.time))} UTC`;
    banner.className = withdrawn ? "withdrawn" : "";
    patch(
      banner,
      html("a", { href: earthquakeLink(shown.id), onclick: dismiss }, text, marks(shown)),
      others.length ? html("span", {}, `and ${others.length} more`) : null,
      html("button", { onclick: dismiss }, "Dismiss"),
    );
  }

  async function listenWhileHidden() {
    if (document.hidden) await get("earthquakes/latest").then(hear, () => null);
    return HIDDEN_POLL_S;
  }

  poll(listenWhileHidden, sound.isWanted);
  return { hear };
}
