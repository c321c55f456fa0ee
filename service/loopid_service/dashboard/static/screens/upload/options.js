// The options that settle an ambiguous file.
import { h } from "../../page/dom.js";
import { choice, field } from "../../page/forms.js";
import { FILE_FIELDS } from "../../server/wording.js";

const QUALITY_SCHEMES = ["opc", "opc-ua", "ignition", "wonderware", "wincc", "ip21", "ignore"];

const guessed = (name, values) =>
  choice(FILE_FIELDS[name], name, [["", "work it out"], ...values.map((value) => [value, value])]);

const typed = (name, attributes) => field(FILE_FIELDS[name], name, attributes);

export function readingOptions() {
  const zones = Intl.supportedValuesOf("timeZone").map((value) => h("option", { value }));
  return h(
    "form",
    { class: "fields", onsubmit: (event) => event.preventDefault() },
    guessed("date_order", ["dmy", "mdy", "ymd"]),
    guessed("decimal", ["point", "comma"]),
    typed("time_zone", { placeholder: "UTC", list: "zones" }),
    typed("time", { placeholder: "a name, or none" }),
    guessed("time_unit", ["s", "ms", "us", "ns", "min", "h", "d", "excel"]),
    typed("encoding"),
    typed("separator", { placeholder: "such as ; or tab" }),
    typed("sheet"),
    typed("header_line", { type: "number", min: 0 }),
    guessed("quality", QUALITY_SCHEMES),
    choice(FILE_FIELDS.interpolate, "interpolate", [
      ["", "hold"],
      ["true", "interpolate"],
    ]),
    h("datalist", { id: "zones" }, zones),
  );
}
