// A table that can be sorted and filtered. Only one page of its rows is ever in the document.
"use strict";

const ROWS_ON_A_PAGE = 12;
const MOST_ROWS_PRINTED = 100;
const LONG_CELL = 24;
const naturalOrder = new Intl.Collator("en", { numeric: true }).compare;

/**
 * A column has a `title`, and `text(row)` or `number(row)`. It may have `rank(row)` to sort by,
 * and `format` for its numbers. `controls` go beside the filter, and `total` is a column to add up.
 * The filter outlasts the table, and `onFilter` is given its test of a row.
 */
function showTable(container, columns, allRows, options = {}) {
  const { controls = [], total = null, onFilter = () => {} } = options;
  let rows = allRows;
  let page = 0;
  let sorting = null;

  const filter = element("input", {
    type: "search",
    placeholder: "Filter: a, b, c*",
    ariaLabel: "Filter rows",
    value: container.querySelector("input")?.value ?? "",
    oninput: select,
  });
  // A button in a table's head is not repeated on later sheets, so paper gets plain text.
  const headings = columns.map((column) =>
    element("th", { scope: "col", className: column.number ? "number" : "" }, [
      element("button", { onclick: () => sortBy(column) }, [column.title]),
      element("span", { className: "on-paper" }, [column.title]),
    ]),
  );
  const body = element("tbody");
  const position = element("span", { className: "quiet" });
  const previous = element("button", { onclick: () => turnTo(page - 1) }, ["Previous"]);
  const next = element("button", { onclick: () => turnTo(page + 1) }, ["Next"]);
  const head = element("thead", {}, [element("tr", {}, headings)]);
  const frame = element("div", { className: "rows" }, [element("table", {}, [head, body])]);
  container.replaceChildren(
    element("div", { className: "controls" }, [...controls, filter]),
    frame,
    element("div", { className: "pager" }, [position, previous, next]),
  );
  select();
  redraws.set(container, () => turnTo(page));

  function select() {
    const keeps = rowTest(filter.value, columns, allRows);
    rows = allRows.filter(keeps);
    arrange();
    onFilter(keeps, filter.value.trim());
  }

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
    if (wanted < 0 || (wanted && wanted * ROWS_ON_A_PAGE >= rows.length)) return;
    page = wanted;
    const isWhole = isPrinting && rows.length <= MOST_ROWS_PRINTED;
    const start = isWhole ? 0 : page * ROWS_ON_A_PAGE;
    const shown = isWhole ? rows : rows.slice(start, start + ROWS_ON_A_PAGE);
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
    if (filter.value.trim()) position.append(` for “${filter.value.trim()}”`);
    if (total && rows.length > 1) {
      position.append(`, which add up to ${figure(sum(rows.map(total.number)))}`);
    }
    if (rows.length > shown.length) {
      position.prepend(`${figure(start + 1)} to ${figure(start + shown.length)} of `);
      if (isPrinting) position.append(". The others are not printed.");
    }
    // A button that is truly disabled would drop the keyboard's focus.
    previous.ariaDisabled = String(page === 0);
    next.ariaDisabled = String(start + ROWS_ON_A_PAGE >= rows.length);
    previous.hidden = next.hidden = rows.length <= ROWS_ON_A_PAGE;
    setDigits(body);
    fitRows(frame);
  }
}

/** Where the columns do not fit side by side, each row wraps, and its numbers get their titles. */
function fitRows(frame) {
  frame.classList.remove("wrapped");
  frame.classList.toggle("wrapped", frame.scrollWidth > frame.clientWidth);
}

/** A number is rounded, and its tooltip has every digit. */
function tableCell(column, row) {
  if (column.text) {
    const text = column.text(row);
    if (text.length <= LONG_CELL) return element("td", {}, [isolated(text)]);
    return element("td", { className: "long" }, breakable(text));
  }
  const number = column.number(row);
  if (number === null) return element("td");
  const text = (column.format ?? figure)(number);
  const cell = element("td", { className: "number", title: String(number) }, [text]);
  cell.dataset.column = column.title;
  return cell;
}
