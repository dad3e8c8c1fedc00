// A table that can be sorted and filtered. Only one page of its rows is ever in the document.
"use strict";

const ROWS_ON_A_PAGE = 12;
const LONG_CELL = 24;
const naturalOrder = new Intl.Collator("en", { numeric: true }).compare;

/**
 * A column has a `title`, and `text(row)` or `number(row)`. It may have `rank(row)` to sort by,
 * and `format` for its numbers. `controls` go beside the filter, and `total` is a column to add up.
 */
function showTable(container, columns, allRows, { controls = [], total = null } = {}) {
  let rows = allRows;
  let page = 0;
  let sorting = null;

  const filter = element("input", {
    type: "search",
    placeholder: "Filter rows",
    ariaLabel: "Filter rows",
    oninput: arrange,
  });
  const headings = columns.map((column) =>
    element("th", { scope: "col", className: column.number ? "number" : "" }, [
      element("button", { onclick: () => sortBy(column) }, [column.title]),
    ]),
  );
  const body = element("tbody");
  const position = element("span", { className: "quiet" });
  const previous = element("button", { onclick: () => turnTo(page - 1) }, ["Previous"]);
  const next = element("button", { onclick: () => turnTo(page + 1) }, ["Next"]);
  const head = element("thead", {}, [element("tr", {}, headings)]);
  container.replaceChildren(
    element("div", { className: "controls" }, [...controls, filter]),
    element("div", { className: "rows" }, [element("table", {}, [head, body])]),
    element("div", { className: "pager" }, [position, previous, next]),
  );
  turnTo(0);

  function sortBy(column) {
    const first = column.number ? -1 : 1;
    sorting = { column, sign: sorting?.column === column ? -sorting.sign : first };
    headings.forEach((heading, place) => {
      const order = sorting.sign > 0 ? "ascending" : "descending";
      heading.ariaSort = columns[place] === column ? order : null;
    });
    arrange();
  }

  function arrange() {
    const words = filter.value.toLowerCase().split(/\s+/).filter(Boolean);
    const texts = columns.filter((column) => column.text);
    rows = allRows.filter((row) =>
      words.every((word) => texts.some((column) => column.text(row).toLowerCase().includes(word))),
    );
    if (sorting) {
      const { column, sign } = sorting;
      const rank = column.rank ?? column.number;
      rows.sort((a, b) => {
        if (!rank) return sign * naturalOrder(column.text(a), column.text(b));
        const [first, second] = [rank(a), rank(b)];
        return (first === null) - (second === null) || sign * (first - second); // blanks go last
      });
    }
    turnTo(0);
  }

  function turnTo(wanted) {
    page = wanted;
    const start = page * ROWS_ON_A_PAGE;
    const shown = rows.slice(start, start + ROWS_ON_A_PAGE);
    body.replaceChildren(
      ...shown.map((row) =>
        element(
          "tr",
          {},
          columns.map((column) => tableCell(column, row)),
        ),
      ),
    );
    position.textContent = counted(rows.length, "row");
    if (total && rows.length > 1) {
      position.append(`, which add up to ${figure(sum(rows.map(total.number)))}`);
    }
    if (rows.length > ROWS_ON_A_PAGE) {
      position.prepend(`${figure(start + 1)} to ${figure(start + shown.length)} of `);
    }
    previous.disabled = page === 0;
    next.disabled = start + ROWS_ON_A_PAGE >= rows.length;
    previous.hidden = next.hidden = rows.length <= ROWS_ON_A_PAGE;
  }
}

/** A number is rounded, and its tooltip has every digit. */
function tableCell(column, row) {
  if (column.text) {
    const text = column.text(row);
    if (text.length <= LONG_CELL) return element("td", {}, [text]);
    return element("td", { className: "long" }, breakable(text));
  }
  const number = column.number(row);
  if (number === null) return element("td");
  const text = (column.format ?? figure)(number);
  return element("td", { className: "number", title: String(number) }, [text]);
}
