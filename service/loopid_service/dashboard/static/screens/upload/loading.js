// Making loops of a file's columns. A name that is in use is never written to without a question.
import { ask } from "../../page/dialog.js";
import { h, hint } from "../../page/dom.js";
import { call, loopPath } from "../../server/api.js";
import { plural } from "../../text/numbers.js";
import { tagOf } from "../../text/signals.js";
import { moment } from "../../text/times.js";

const LONGEST_NAME = 200;
const LONGEST_PAGE = 10_000;

// A loop for each measurement: its id, and the query that loads it.
function planned(picked, name) {
  const isUnit = picked.y.length > 1;
  // Several inputs go by their tags, if a spec can have those as names.
  const canName = (tag) => tag.length <= LONGEST_NAME && !["y", "t"].includes(tag);
  const names = picked.u.length > 1 && picked.u.every(canName) ? picked.u : [];
  const optional = ["running", "sample_time", ...(isUnit ? [] : ["sp", "mode"])];
  return picked.y.map((y) => ({
    id: isUnit ? `${name} ${y.replace(/[/\p{C}\s]+/gu, " ").trim()}` : name,
    tags: { u: picked.u, y },
    query: [
      ...picked.u.map((tag) => ["u", tag]),
      ...names.map((tag) => ["inputs", tag]),
      ["y", y],
      ...optional.filter((role) => picked[role]).map((role) => [role, picked[role]]),
    ],
  }));
}

// `send(path, query)` posts the file. `done` is given the loops' ids and a receipt.
export async function loadLoops(picked, fileName, send, done) {
  const name = picked.id.trim();
  const { loops } = await call("v1/loops", { q: name, limit: LONGEST_PAGE });
  const existing = new Map(loops.map((loop) => [loop.id, loop]));
  const clashes = (plan) => plan.filter(({ id }) => existing.has(id));

  async function load(plan, replace) {
    const receipts = [];
    for (const { id, query } of plan) {
      const receipt = await send(`${loopPath(id)}/file`, [...query, ["replace", replace]]);
      if (!receipt.accepted) {
        throw new Error(
          `Nothing was added: no row of the file is later than the samples that ${id} has.`,
        );
      }
      receipts.push(receipt);
    }
    await Promise.all(
      plan.map(({ id }) => call(`${loopPath(id)}/process`, { fresh: true }).catch(() => null)),
    );
    done(
      plan.map(({ id }) => id),
      receipts.reduce((a, b) => (b.duplicates > a.duplicates ? b : a)),
    );
  }

  const plan = planned(picked, name);
  const taken = clashes(plan);
  if (!taken.length) return load(plan, false);

  let copy = 2;
  while (clashes(planned(picked, `${name} (${copy})`)).length) copy++;
  const free = `${name} (${copy})`;
  const mayAdd = taken.every(({ id, tags }) => mayCarryOn(existing.get(id), tags, fileName));
  const body = [
    h(
      "ul",
      {},
      taken.map(({ id }) => h("li", {}, describe(existing.get(id)))),
    ),
    h(
      "p",
      {},
      "Replacing discards those samples, with the models, the saved fits and the baseline. ",
      "It cannot be undone.",
    ),
    mayAdd &&
      hint(
        "Add only a file that carries on where those samples end. ",
        "If this one corrects them, or reads them another way, replace them.",
      ),
  ];
  return ask(
    `The name ${taken[0].id} is in use`,
    body,
    [
      { text: `Keep both, as “${free}”`, run: () => load(planned(picked, free), false) },
      { text: "Replace", run: () => load(plan, true), isDestructive: true },
      mayAdd && { text: "Add later rows", run: () => load(plan, false), isDestructive: true },
    ].filter(Boolean),
  );
}

// A file of the same name is most likely the same rows read another way, which would count twice.
function mayCarryOn({ labels }, tags, fileName) {
  const { y, ...inputs } = labels.tags;
  const isSame = y === tags.y && String(Object.values(inputs)) === String(tags.u);
  return isSame && labels.description !== `From ${fileName}`;
}

function describe({ id, samples, as_of: latest, labels, baseline }) {
  const tags = Object.keys(labels.tags)
    .map((name) => tagOf(labels, name))
    .join(", ");
  return [
    h("b", {}, id),
    ` has ${plural(samples, "sample")}${tags && ` of ${tags}`}`,
    samples > 0 && `, up to ${moment(latest, labels)}`,
    baseline && ", and a pinned baseline",
    `. ${labels.description}`,
  ];
}
