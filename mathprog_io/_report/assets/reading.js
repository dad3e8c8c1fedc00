// What serves the whole page: every digit on request, and printing.
"use strict";

let showsAllDigits = false;

/** A rounded number has every digit in its title, which neither touch nor a keyboard can reach. */
function setDigits(container) {
  for (const number of container.querySelectorAll(".number[title], .figure[title]")) {
    number.dataset.rounded ??= number.textContent;
    const isExact = showsAllDigits && !number.dataset.rounded.endsWith("%");
    number.textContent = isExact ? number.title : number.dataset.rounded;
  }
}

function offerDigits() {
  const button = byId("digits");
  button.hidden = false;
  button.onclick = () => {
    showsAllDigits = !showsAllDigits;
    button.ariaPressed = String(showsAllDigits);
    setDigits(document);
    document.querySelectorAll(".rows").forEach(fitRows);
  };
  document.addEventListener("click", ({ target }) => {
    const isSelecting = !getSelection().isCollapsed;
    if (target.matches(".number[title], .figure[title]") && !isSelecting) button.onclick();
  });
}

/** On paper, lists are open, short tables whole, and charts as wide as the sheet. */
function preparePrinting() {
  let closed = [];
  function setPrinting(isOn) {
    if (isOn === isPrinting) return;
    if (isOn) closed = [...document.querySelectorAll("details:not([open])")];
    for (const details of closed) details.open = isOn;
    isPrinting = isOn;
    redraw();
  }
  window.addEventListener("beforeprint", () => setPrinting(true));
  window.addEventListener("afterprint", () => setPrinting(false));
}
