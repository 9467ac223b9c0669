// Mercator's projection, which keeps angles, and great circles on it. Places are [latitude, longitude] in degrees.

const RADIAN = 180 / Math.PI;
export const KM_PER_DEGREE = 111.2;
const MARGIN = 36; // pixels
const LEAST_DEG = 0.02; // across a map of several places

export const wrap = (degrees) => ((((degrees + 180) % 360) + 360) % 360) - 180;
const northing = (latitude) => Math.asinh(Math.tan(Math.max(-85, Math.min(85, latitude)) / RADIAN)) * RADIAN;
const latitudeOf = (north) => Math.atan(Math.sinh(north / RADIAN)) * RADIAN;

/** Of a station or an earthquake. */
export const placeOf = (it) => [it.latitude_deg ?? it.latitude, it.longitude_deg ?? it.longitude];

/** The angle between two stations or earthquakes, in degrees. */
export function separation(first, second) {
  const [[a, east], [b, otherEast]] = [first, second].map((it) => placeOf(it).map((angle) => angle / RADIAN));
  const cosine = Math.sin(a) * Math.sin(b) + Math.cos(a) * Math.cos(b) * Math.cos(east - otherEast);
  return Math.acos(Math.min(1, cosine)) * RADIAN;
}

/** From the first station or earthquake toward the second, in degrees from -180 to 180. */
export function azimuth(first, second) {
  const [[a, east], [b, otherEast]] = [first, second].map((it) => placeOf(it).map((angle) => angle / RADIAN));
  const north = Math.cos(a) * Math.sin(b) - Math.sin(a) * Math.cos(b) * Math.cos(otherEast - east);
  return Math.atan2(Math.sin(otherEast - east) * Math.cos(b), north) * RADIAN;
}

/** Fits the places, also where they straddle the date line. `focus` stays where it is while `zoom` grows. */
export function projection(places, width, height, { zoom, shift, focus }) {
  const sum = (f) => places.reduce((total, [, longitude]) => total + f(longitude / RADIAN), 0);
  const meridian = Math.atan2(sum(Math.sin), sum(Math.cos)) * RADIAN;
  const extent = (values) => [
    (Math.min(...values) + Math.max(...values)) / 2,
    Math.max(...values) - Math.min(...values),
  ];
  const [east, wide] = extent(places.map(([, longitude]) => wrap(longitude - meridian)));
  const [middle, high] = extent(places.map(([latitude]) => northing(latitude)));
  const least = wide || high ? LEAST_DEG : 3;
  const fitting = Math.min((width - 2 * MARGIN) / Math.max(wide, least), (height - 2 * MARGIN) / Math.max(high, least));
  const scale = Math.max(fitting * zoom, width / 500);
  const pull = focus && zoom > 1 ? 1 - 1 / zoom : 0;
  const centre = meridian + east + (pull && pull * wrap(focus[1] - meridian - east)) + shift[0];
  const north = middle + (pull && pull * (northing(focus[0]) - middle)) + shift[1];
  const unwrappedX = (longitude) => width / 2 + (longitude - centre) * scale;
  const y = (latitude) => height / 2 - (northing(latitude) - north) * scale;
  const x = (longitude) => unwrappedX(centre + wrap(longitude - centre));
  return {
    ...{ width, height, scale, x, y, unwrappedX },
    at: (it) => [x(placeOf(it)[1]), y(placeOf(it)[0])],
    west: centre - width / 2 / scale,
    east: centre + width / 2 / scale,
    south: latitudeOf(north - height / 2 / scale),
    north: latitudeOf(north + height / 2 / scale),
    kmPerPixel: (latitude = latitudeOf(north)) => (KM_PER_DEGREE * Math.cos(latitude / RADIAN)) / scale,
  };
}

/** Points, in pixels, along the great circle that leaves a station at that azimuth. */
export function greatCircle(view, station, azimuth, km) {
  const [latitude, heading] = [station.latitude_deg / RADIAN, azimuth / RADIAN];
  const length = Math.min(30, km / KM_PER_DEGREE) / RADIAN;
  return Array.from({ length: 9 }, (_, n) => {
    const arc = (length * n) / 8;
    const sine = Math.sin(latitude) * Math.cos(arc) + Math.cos(latitude) * Math.sin(arc) * Math.cos(heading);
    const turn = Math.atan2(
      Math.sin(heading) * Math.sin(arc) * Math.cos(latitude),
      Math.cos(arc) - Math.sin(latitude) * sine,
    );
    return [view.x(station.longitude_deg) + turn * RADIAN * view.scale, view.y(Math.asin(sine) * RADIAN)];
  });
}
