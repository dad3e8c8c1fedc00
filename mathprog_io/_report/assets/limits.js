// The table of binding constraints and bounds, which come sorted by the size of their worth.
"use strict";

const SIDES = { 1: "at most", "-1": "at least", 0: "equal to" };

function showLimits() {
  const { rows, groups } = report.constraints;
  if (!rows.length) return;
  // A stored run has only each row's value, and its dual as glpsol gives it.
  const hasLimits = "limit" in rows[0];
  const columns = [
    { title: "name", text: (row) => row.member, isMember: true },
    { title: hasLimits ? "used" : "value", number: (row) => row.value },
    hasLimits && { title: "kind", text: (row) => SIDES[row.side] },
    hasLimits && { title: "limit", number: (row) => row.limit },
    rows.some((row) => row.dual) && {
      title: hasLimits ? "worth" : "dual",
      number: (row) => row.dual,
      rank: (row) => Math.abs(row.dual),
      format: signed,
    },
  ].filter(Boolean);

  const isEquation = (row) => row.side === 0;
  const bounded = new Set(groups.filter((x) => x.kind === "variable").map((x) => x.name));
  const all = { text: "All", keeps: () => true, binding: sum(groups.map((x) => x.binding)) };
  const views = [all];
  if (rows.some(isEquation) && !rows.every(isEquation)) {
    views.push({ text: "Inequalities only", keeps: (row) => !isEquation(row) });
  }
  // In a large model, equations that merely define variables may fill page after page.
  const first = rows.slice(0, ROWS_ON_A_PAGE).every(isEquation) ? views.at(-1) : all;
  if (bounded.size) views.push({ text: "Bounds only", keeps: (row) => bounded.has(row.name) });
  for (const { name, binding, members } of groups) {
    const count = `${figure(binding)} of ${figure(members)}`;
    const text = `${bounded.has(name) ? "bounds of " : ""}${name} (${count})`;
    views.push({ text, keeps: (row) => row.name === name, binding });
  }
  const options = views.map((view) => [view, view.text]);
  const picker = choice("Constraint", options, first, (view) => {
    show(view);
    picker.querySelector("select").focus();
  });

  function show({ keeps, binding }) {
    const kept = rows.filter(keeps);
    const [listed, total] = binding ? [kept.length, binding] : [rows.length, all.binding];
    byId("constraint-note").textContent =
      listed < total
        ? `Cut to fit the page: ${figure(listed)} of the ${figure(total)} that bind are listed, ` +
          "those of each name with the largest duals."
        : "";
    showTable(byId("constraint-table"), columns, kept, { controls: [picker] });
  }
  show(first);
}
