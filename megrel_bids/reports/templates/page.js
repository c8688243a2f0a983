"use strict";
// Without this script every condition and pane shows, one below the other.
document.documentElement.classList.add("scripted");

function element(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

function showCondition(view) {
  for (const part of document.querySelectorAll("[data-view]")) {
    part.hidden = part.dataset.view !== view;
  }
}

function setUpConditions(select) {
  const linked = document.getElementById(location.hash.slice(1))?.closest("[data-view]");
  if (linked) select.value = linked.dataset.view;
  select.addEventListener("change", () => showCondition(select.value));
  showCondition(select.value);
}

function setUpTabs(tabs) {
  const panes = [...tabs.children];
  const buttons = panes.map((pane) =>
    element("button", { type: "button", textContent: pane.firstElementChild.textContent }),
  );
  const choose = (chosen) =>
    panes.forEach((pane, index) => {
      pane.hidden = index !== chosen;
      buttons[index].setAttribute("aria-pressed", index === chosen);
    });
  buttons.forEach((button, index) => button.addEventListener("click", () => choose(index)));
  const bar = element("div", { className: "tab-bar" });
  bar.append(...buttons);
  tabs.prepend(bar);
  choose(0);
}

const naturally = new Intl.Collator("en", { numeric: true }).compare;

function sortRows(table, heading) {
  const ascending = heading.getAttribute("aria-sort") !== "ascending";
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
  const sign = ascending ? 1 : -1;
  const compare = (first, second) => {
    const [a, b] = [first, second].map((row) => row.cells[heading.cellIndex]);
    if (!heading.classList.contains("number")) return sign * naturally(a.textContent, b.textContent);
    const [x, y] = [a, b].map((cell) => Number(cell.dataset.order));
    // A missing number goes last in either direction.
    return isNaN(x) || isNaN(y) ? isNaN(x) - isNaN(y) : sign * (x - y);
  };
  table.tBodies[0].append(...[...table.tBodies[0].rows].sort(compare));
}

function addFilter(table) {
  const rows = [...table.tBodies[0].rows];
  const texts = rows.map((row) =>
    [...row.cells].map((cell) => cell.textContent.toLowerCase()).join(" "),
  );
  const input = element("input", { type: "search", placeholder: "Filter rows" });
  input.setAttribute("aria-label", "Filter rows");
  const count = element("output", { textContent: `${rows.length} rows` });
  input.addEventListener("input", () => {
    const words = input.value.toLowerCase().split(/\s+/);
    rows.forEach((row, index) => {
      row.hidden = !words.every((word) => texts[index].includes(word));
    });
    count.textContent = `${rows.filter((row) => !row.hidden).length} of ${rows.length} rows`;
  });
  const bar = element("div", { className: "filter" });
  bar.append(input, count);
  table.parentElement.before(bar);
}

function setUpTable(table) {
  for (const heading of table.tHead.rows[0].cells) {
    if (heading.classList.contains("number")) {
      for (const row of table.tBodies[0].rows) row.cells[heading.cellIndex].className = "number";
    }
    heading.replaceChildren(element("button", { type: "button", textContent: heading.textContent }));
    heading.addEventListener("click", () => sortRows(table, heading));
  }
  if (table.tBodies[0].rows.length > 5) addFilter(table);
}

function setUpPicker(picker) {
  const [measure, target] = picker.querySelectorAll("select");
  const showOnly = (parts, chosen) => parts.forEach((part, index) => (part.hidden = index !== chosen));
  const choose = () => {
    const choices = picker.querySelectorAll(".choice");
    showOnly(choices, measure.selectedIndex);
    showOnly(choices[measure.selectedIndex].querySelectorAll(".target"), target.selectedIndex);
  };
  picker.addEventListener("change", choose);
  choose();
}

document.querySelectorAll(".picker").forEach(setUpPicker);
document.querySelectorAll("#condition").forEach(setUpConditions);
document.querySelectorAll(".tabs").forEach(setUpTabs);
document.querySelectorAll("table.sortable").forEach(setUpTable);
