// The server's messages name the command's flags. On a page, those are fields with labels.

// The fields of the upload form, by their names in the API.
export const FILE_FIELDS = {
  u: "Input (OP)",
  y: "Measurement (PV)",
  sp: "Setpoint",
  mode: "Mode",
  running: "Unit running",
  sample_time: "Sample time",
  time: "Time column",
  time_unit: "Time unit",
  time_zone: "Time zone",
  date_order: "Date order",
  decimal: "Decimal mark",
  encoding: "Encoding",
  separator: "Separator",
  sheet: "Sheet",
  header_line: "Header line",
  quality: "Quality codes",
  interpolate: "Between events",
};
const FLAG = /(?<=^|[\s(])--([a-z]+(?:-[a-z]+)*)(?=$|[\s.,:;)])/g;

export function inPageWords(message) {
  return message
    .replace(FLAG, (flag, name) => {
      const label = FILE_FIELDS[name.replaceAll("-", "_")];
      return typeof label === "string" ? `“${label}”` : flag;
    })
    .replace(/ (Choose another id, or add|Add) \?replace=true[^.]*\./, " Choose another name.")
    .replace(/, or put a spec or an export with \?replace=true/, "");
}

// For JSON.parse: every message and note of an answer passes through here, but no user's note.
export function reworded(key, value) {
  if (key === "notes" && Array.isArray(value)) return value.map(inPageWords);
  return ["message", "detail"].includes(key) && typeof value === "string"
    ? inPageWords(value)
    : value;
}

// Puts a form's labels in place of the API's names of its fields.
export function withLabels(message, labels) {
  const names = new RegExp(`\\b(${Object.keys(labels).join("|")})\\b`, "g");
  // A name that is also a plain word is a field only where it leads the message.
  return message.replace(names, (name, _, at) =>
    name.includes("_") || (at === 0 && /^[:.]/.test(message.slice(name.length)))
      ? `“${labels[name]}”`
      : name,
  );
}
