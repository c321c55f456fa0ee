// A table of loops that can be searched, filtered, sorted, paged and saved.
import { address, amend } from "../page/address.js";
import { action } from "../page/dialog.js";
import { button, download, h, refill, scroller } from "../page/dom.js";
import { addressForm, choice, field, setOptions, tick } from "../page/forms.js";
import { toCsv } from "./csv.js";
import { ROWS, pageNumber, pager } from "./pager.js";

const NO_PLANT = { ranking: [] };

// `kind` is one of the lists in columns.js. `everyMatch(query)` resolves to all loops of a query.
export function loopTable(kind, everyMatch) {
  const sortable = kind.columns.filter(({ sort }) => sort);
  const orders = sortable.map(({ sort, title }) => [sort === kind.sort ? "" : sort, title]);
  const [form, readForm] = addressForm(
    { class: "bar", role: "search" },
    () => ({ page: null }),
    field("Search", "q", {
      type: "search",
      placeholder: "Name, tag or description",
      maxlength: 200,
    }),
    choice("Show", "show", [["", "all"], ...kind.filters]),
    choice("Area", "area", [["", "all"]]),
    choice("Sort by", "sort", orders, "", "on-phone"),
    h("div", { class: "on-phone" }, tick("Reversed", "reverse")),
    action("Export CSV", save),
  );
  const [counts, heads, body] = [h("p", { class: "soft", id: "counts" }), h("tr"), h("tbody")];
  const rows = scroller(
    kind.title,
    { class: "scroll dims" },
    h("table", { class: "plant" }, h("thead", {}, heads), body),
  );
  const pages = pager(form);
  const element = h("div", {}, form, h("div", { class: "card" }, rows), pages.element);
  let [listed, plant] = [null, NO_PLANT];

  // What the address asks for, as the API takes it.
  function query() {
    const {
      q = "",
      show,
      area,
      sort = kind.sort,
      reverse = false,
    } = Object.fromEntries(address().params);
    const filter = show?.startsWith("health:") ? { status: show.split(":")[1] } : show && { show };
    const page = { offset: (pageNumber() - 1) * ROWS, limit: ROWS };
    return { q, ...filter, ...(area && { area }), sort, reverse: reverse === "true", ...page };
  }

  function head({ title, sort, isHighestFirst = false, kind: style }) {
    const asked = query();
    const isSorted = sort === asked.sort;
    const isDescending = asked.reverse !== isHighestFirst;
    const choose = () =>
      amend({
        sort: sort === kind.sort ? null : sort,
        reverse: isSorted && !asked.reverse,
        page: null,
      });
    const arrow = isSorted && h("span", { "aria-hidden": "true" }, isDescending ? " ▼" : " ▲");
    const order = isSorted && (isDescending ? "descending" : "ascending");
    return h(
      "th",
      { scope: "col", class: style?.includes("number") && "number", "aria-sort": order },
      sort ? button([title, arrow], choose) : title,
    );
  }

  function row(loop) {
    const cell = ({ title, kind: style, cell }) =>
      h("td", { class: style, "data-label": title.toLowerCase() }, cell(loop));
    return h(
      "tr",
      { "data-key": loop.id, class: loop.isUnderSource && "shaken" },
      kind.columns.map(cell),
    );
  }

  // With what the plant's comparison adds. In the usual order, a shaken loop follows its source.
  function compared(loops, now) {
    const lines = new Map(plant.ranking.map((line) => [line.id, line]));
    const joined = loops.map((loop) => {
      // The two answers were not made at one moment, so a line of another verdict is out of date.
      const line = lines.get(loop.id);
      const { source, primary } = line?.verdict === loop.verdict ? line : {};
      return { ...loop, source, primary, now };
    });
    if (query().sort !== "urgency" || query().reverse) return joined;
    const sources = new Set(joined.filter(({ source }) => !source).map(({ id }) => id));
    const followers = Map.groupBy(
      joined.filter(({ source }) => sources.has(source)),
      ({ source }) => source,
    );
    const under = ({ id }) =>
      (followers.get(id) ?? []).map((loop) => ({ ...loop, isUnderSource: true }));
    return joined
      .filter(({ source }) => !sources.has(source))
      .flatMap((loop) => [loop, ...under(loop)]);
  }

  async function save() {
    download("loops.csv", toCsv(compared(await everyMatch(query()))), "text/csv");
  }

  // Sets the controls from the address.
  function read() {
    const areas = new Set([...(listed?.areas ?? []), ...address().params.getAll("area")]);
    setOptions(form.elements.area, [["", "all"], ...[...areas].map((area) => [area, area])]);
    form.elements.area.parentElement.hidden = !areas.size;
    readForm();
    form.elements.sort.value = query().sort === kind.sort ? "" : query().sort;
    refill(heads, kind.columns.map(head));
  }

  function showRows() {
    const none = h(
      "tr",
      {},
      h("td", { colspan: kind.columns.length, class: "soft" }, "No loop matches."),
    );
    refill(body, listed.loops.length ? compared(listed.loops, listed.now).map(row) : none);
  }

  // Takes a page of the API's list with its tally, and the time `now`.
  function show(page) {
    listed = page;
    read();
    refill(counts, kind.counts(page.tally));
    showRows();
    pages.show(page.total);
  }

  function showPlant(report) {
    plant = report;
    if (listed) showRows();
  }
  return { element, counts, rows, query, read, show, showPlant };
}
