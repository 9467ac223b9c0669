// The catalogue.

import { address, get } from "../base/api.js";
import { group, html } from "../base/dom.js";
import { place, QUAKE, size, standing } from "../base/quakes.js";
import { searchBox, searched, table } from "../base/table.js";
import { stationMap } from "../plots/map.js";

const LIMIT = 500;
const FORMATS = { csv: "CSV", quakeml: "QuakeML", geojson: "GeoJSON" };

export const download = (text, route, parameters) =>
  html("a", { class: "button", href: address(route, parameters), download: "" }, `↓ ${text}`);

export function earthquakesPage() {
  const [list, map] = [table("Earthquakes", Object.values(QUAKE)), stationMap("Map")];
  let earthquakes = null;

  function show({ stations, status }) {
    if (!earthquakes) return;
    const matches = searched();
    const found = earthquakes.filter((e) => matches(place(e), size(e), e.time, e.status, e.id));
    list.show(found, { empty: earthquakes.length ? "No earthquake matches." : (status.no_earthquakes ?? "None yet.") });
    map.show({ stations, earthquakes: standing(found) });
  }

  const files = Object.entries(FORMATS).map(([format, name]) =>
    download(name, "earthquakes", { format, limit: LIMIT }),
  );
  const bar = html(
    "div",
    { class: "bar" },
    html("h1", {}, "Earthquakes"),
    searchBox("Search earthquakes"),
    group("Downloads", files),
  );
  return {
    title: "Earthquakes",
    nodes: [html("section", { class: "card" }, bar, list.node), html("aside", { class: "roomy" }, map.node)],
    load: async () => (earthquakes = await get("earthquakes/latest", { limit: LIMIT })),
    show,
  };
}
