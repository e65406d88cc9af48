// Numbers, times and facts as people read them.

const NOTHING = "–";
const whole = new Intl.NumberFormat("en");
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const count = (value) => (value == null ? NOTHING : whole.format(value));
export const compact = (value) => (value == null ? NOTHING : short.format(value));
export const percent = (share) => (share == null ? NOTHING : `${(share * 100).toFixed(share > 0 && share < 0.1 ? 1 : 0)}%`);
export const plural = (number, noun, nouns = `${noun}s`) => `${count(number)} ${number === 1 ? noun : nouns}`;
export const clock = (epochMs) => new Date(epochMs).toLocaleTimeString("en-GB");

function scaled(value, units) {
  if (value == null) return NOTHING;
  const [name, size] = units.findLast(([, size]) => Math.abs(value) >= size) ?? units[0];
  return `${Number((value / size).toPrecision(3))} ${name}`;
}

export function bytes(value) {
  return scaled(value, [["B", 1], ["kB", 1e3], ["MB", 1e6], ["GB", 1e9]]);
}

export function duration(seconds) {
  return scaled(seconds, [["ms", 0.001], ["s", 1], ["min", 60], ["h", 3600], ["d", 86400], ["years", 31557600]]);
}

/** An event time, which is ISO 8601 or, where the service has a `time_unit`, a number. */
export function time(value) {
  if (value == null) return NOTHING;
  return typeof value === "number" ? String(value) : value.replace("T", " ").replace(/(\.\d+)?Z$/, "");
}

/** An event time as a number on an axis. */
export const instant = (value) => (typeof value === "number" ? value : Date.parse(value));

export function span(from, to) {
  const length = instant(to) - instant(from);
  return typeof from === "number" ? count(length) : duration(length / 1000);
}

export function constant(value) {
  if (Array.isArray(value)) return `[${value.map(constant).join(", ")}]`;
  return typeof value === "string" ? `'${value}'` : String(value);
}

export const entriesText = (values) => `{${Object.entries(values).map(([name, value]) => `${name}: ${constant(value)}`).join(", ")}}`;

export function attributeText({ attr, op, value, other }) {
  if (op) return `${attr} ${op} ${other ? `${other.node}.${other.attr}` : constant(value)}`;
  if (value === undefined) return attr;
  return value === null ? `${attr} exists` : `${attr} = ${constant(value)}`;
}

export function factText(fact) {
  if ("src" in fact) return `${fact.src} ${fact.label} → ${fact.dst}${fact.attrs ? ` ${entriesText(fact.attrs)}` : ""}`;
  if ("same" in fact) return `${fact.node} is ${fact.same}`;
  return "attr" in fact ? `${fact.node}.${attributeText(fact)}` : fact.label ? `${fact.node} : ${fact.label}` : `${fact.node} exists`;
}

export function shorten(text, length) {
  const characters = [...String(text)];
  return characters.length > length ? `${characters.slice(0, length - 1).join("")}…` : characters.join("");
}
