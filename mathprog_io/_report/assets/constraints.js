// The table of binding constraints, which come sorted by the size of their duals.
"use strict";

const RELATIONS = { "<=": "at most", ">=": "at least", "=": "equal to", range: "in a range" };

function showConstraints() {
  const { rows, groups } = report.constraints;
  if (!rows.length) return;
  const columns = [
    { title: "constraint", text: (row) => row.member },
    rows[0].relation && { title: "kind", text: (row) => RELATIONS[row.relation] },
    { title: "value", number: (row) => row.value },
    rows[0].dual !== null && {
      title: "dual",
      number: (row) => row.dual,
      rank: (row) => Math.abs(row.dual),
    },
  ].filter(Boolean);

  const isEquation = (row) => row.relation === "=";
  const options = [[() => true, "All"]];
  if (rows.some(isEquation) && !rows.every(isEquation)) {
    options.push([(row) => !isEquation(row), "Inequalities only"]);
  }
  // In a large model, equations that merely define variables may fill page after page.
  const [first] = rows.slice(0, ROWS_ON_A_PAGE).every(isEquation) ? options.at(-1) : options[0];
  for (const { name, binding, members } of groups) {
    options.push([
      (row) => row.name === name,
      `${name} (${figure(binding)} of ${figure(members)})`,
    ]);
  }
  const picker = choice("Constraint", options, first, (keeps) => {
    show(keeps);
    picker.querySelector("select").focus();
  });
  const show = (keeps) =>
    showTable(byId("constraint-table"), columns, rows.filter(keeps), { controls: [picker] });
  show(first);
}
