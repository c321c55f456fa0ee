// What became of an uploaded file, on the screen that the upload leads to.
import { h, hint } from "../../page/dom.js";
import { plural } from "../../text/numbers.js";

// The receipt travels in the history's state, so a reload keeps it and a sent link does not.
export function receiptNote() {
  const receipt = history.state?.receipt;
  if (!receipt) return null;
  const { file, accepted, duplicates, notes } = receipt;
  const skipped = `; ${duplicates.toLocaleString()} were left out, as their times were not new`;
  return h(
    "details",
    { id: "receipt", open: duplicates > 0 },
    h(
      "summary",
      { class: duplicates ? "changed" : "soft small" },
      `${plural(accepted, "sample")} of ${file} were stored${duplicates ? skipped : ""}. `,
      "How it was read",
    ),
    notes.map((note) => hint(note)),
    hint("If that is wrong, go Back and correct it."),
  );
}
