// From a dropped file to a loop.
import { call, loopPath } from "./api.js";
import { card, choice, field, fill, filled, h } from "./dom.js";

const auto = (...values) => [["", "work it out"], ...values.map((value) => [value, value])];

export function uploadView(view) {
  let file;
  const [message, preview] = [h("p", { role: "alert" }), h("div")];
  const picker = h("input", { type: "file", onchange: () => read(picker.files[0]) });
  const hover = (isOver) => (event) => {
    event.preventDefault();
    drop.classList.toggle("over", isOver);
    if (event.type === "drop") read(event.dataTransfer.files[0]);
  };
  const drop = h("label", { class: "card drop", ondragover: hover(true), ondragleave: hover(false), ondrop: hover(false) },
    "Drop a historian export here: CSV or other text, JSON, Excel, Parquet or MATLAB. It may be zipped.", picker);
  const options = h("form", { class: "fields", onchange: () => read(file), onsubmit: (event) => event.preventDefault() },
    choice("Date order", "date_order", auto("dmy", "mdy", "ymd")), choice("Decimal mark", "decimal", auto("point", "comma")),
    field("Time zone", "time_zone", { placeholder: "UTC" }), field("Time column", "time"), choice("Time unit", "time_unit", auto("s", "ms", "us", "ns", "min", "h", "d", "excel")),
    field("Encoding", "encoding"), field("Separator", "separator"), field("Sheet", "sheet"),
    field("Header line", "header_line", { type: "number", min: 0 }),
    choice("Quality codes", "quality", auto("opc", "opc-ua", "ignition", "wonderware", "wincc", "ip21", "ignore")),
    choice("Between events", "interpolate", [["", "hold"], ["true", "interpolate"]]));
  const details = h("details", { class: "card" }, h("summary", {}, "Reading options"), options);
  fill(view, h("div", { class: "stack" }, h("h1", {}, "Fit a file"), drop, details, message, preview));

  async function send(path, query, doing) {
    fill(message, doing).className = "soft";
    try {
      const answer = await call(path, [["name", file.name.slice(-200)], ...filled(options), ...query], { method: "POST", body: file });
      fill(message);
      return answer;
    } catch (error) {
      fill(message, `✕ ${error.message}`).className = "error";
      details.open ||= error.message.includes("--");
    }
  }

  async function read(chosen) {
    if (!(file = chosen)) return;
    fill(preview);
    const found = await send("v1/files/preview", [], "Reading…");
    if (found) fill(preview, columns(found));
  }

  async function load(event) {
    event.preventDefault();
    const { id, ...query } = Object.fromEntries(filled(event.target));
    if (!(await send(`${loopPath(id)}/file`, Object.entries(query), "Fitting…"))) return;
    await call(`${loopPath(id)}/process`, { fresh: true });
    location.hash = `#/loop/${encodeURIComponent(id)}`;
  }

  function columns({ columns: tags, header, rows, notes, guess }) {
    const names = tags.map(({ name, unit }) => [name, unit ? `${name} (${unit})` : name]);
    const id = file.name.replace(/\.\w+$/, "").slice(0, 200);
    return card(file.name, {},
      notes.map((note) => h("p", { class: "soft small" }, note)),
      h("div", { class: "scroll", tabindex: 0 }, h("table", {},
        h("tr", {}, header.map((name) => h("th", { scope: "col" }, name))),
        rows.slice(0, 6).map((cells) => h("tr", {}, cells.map((cell) => h("td", {}, cell)))))),
      h("form", { onsubmit: load },
        h("div", { class: "fields" },
          choice("Input (OP)", "u", names, guess.u), choice("Measurement (PV)", "y", names, guess.y),
          choice("Setpoint", "sp", [["", "none"], ...names], guess.sp), choice("Mode", "mode", [["", "none"], ...names]),
          choice("Unit running", "running", [["", "none"], ...names]),
          field("Sample time, s", "sample_time", { type: "number", step: "any", min: 0, placeholder: "from the file" }),
          field("Name of the loop", "id", { value: id, required: true, pattern: "[^\\/]+", maxlength: 200 }),
          choice("If it exists", "replace", [["", "add to it"], ["true", "start afresh"]])),
        h("button", { class: "primary" }, "Fit a model")));
  }
}
