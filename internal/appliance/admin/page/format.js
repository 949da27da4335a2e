// Spells numbers and names.

export function bytes(n) {
  const units = ["B", "kB", "MB", "GB", "TB", "PB", "EB"];
  while (Math.abs(n) >= 999.5 && units.length > 1) {
    n /= 1000;
    units.shift();
  }
  return `${Number(n.toPrecision(3))} ${units[0]}`;
}

export const rate = (n) => `${bytes(n)}/s`;
export const percent = (share) => `${Number((100 * share).toPrecision(2))}%`;
export const several = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;

export function duration(ms) {
  const s = Math.max(0, Math.floor(ms / 1000));
  if (s < 60) return `${s} s`;
  if (s < 3600) return `${Math.floor(s / 60)} min`;
  if (s < 48 * 3600) return `${Math.floor(s / 3600)} h`;
  return `${Math.floor(s / 86400)} days`;
}

const ruler = new OffscreenCanvas(1, 1).getContext("2d");

// fit shortens text to a width in pixels. It cuts the middle, since the names of
// neighbours tend to differ at the end.
export function fit(text, width, size) {
  ruler.font = `600 ${size}px Inter, system-ui, sans-serif`;
  const letters = [...text];
  for (let keep = Math.min(letters.length - 1, 40); keep > 1 && ruler.measureText(text).width > width; keep--) {
    text = `${letters.slice(0, Math.ceil(keep / 2)).join("")}…${letters.slice(-Math.floor(keep / 2)).join("")}`;
  }
  return text;
}

export const received = (traffic) => traffic.multicast_in + traffic.unicast_in;
export const sent = (traffic) => traffic.multicast_out + traffic.unicast_out;
