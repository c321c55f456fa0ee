// The pages of a long list. The address has the number of the one on show.
import { address, amend } from "../page/address.js";
import { button, h, refill } from "../page/dom.js";

export const ROWS = 100;

export const pageNumber = () => Math.max(Math.trunc(address().params.get("page")) || 1, 1);

// `top` is what a turn of the page scrolls to. `show` takes the number of rows on all pages.
export function pager(top) {
  const turn = (step) => () => {
    amend({ page: pageNumber() + step > 1 ? pageNumber() + step : null });
    top.scrollIntoView({ block: "start" });
  };
  const [previous, next] = [button("Previous", turn(-1)), button("Next", turn(1))];
  const place = h("span", { class: "soft" });
  const element = h("div", { class: "bar pager", hidden: true }, previous, next, place);

  function show(total) {
    const [page, last] = [pageNumber(), Math.max(Math.ceil(total / ROWS), 1)];
    const [from, to] = [(page - 1) * ROWS + 1, Math.min(page * ROWS, total)];
    refill(
      place,
      `${from.toLocaleString()} to ${to.toLocaleString()} of ${total.toLocaleString()}`,
    );
    [previous.disabled, next.disabled, element.hidden] = [page === 1, page >= last, last === 1];
    if (page > last) amend({ page: last > 1 ? last : null }, { replace: true });
  }
  return { element, show };
}
