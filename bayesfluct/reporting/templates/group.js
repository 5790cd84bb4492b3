// The view of one group: its series, beside its estimates, flags and checks.

const STACKED = 4; // series that are drawn at once

const groupAddress = (group, more = {}) => address({ view: "series", species: fit.names[group], with: "", member: "", zoom: "", ...more });
const openGroup = (group, more) => follow(groupAddress(group, more));

// How the address names one series of a group.
function memberKeys(s) {
  const several = fit.members[fit.series.group[s]].some((other) => fit.series.species[other] !== fit.series.species[s]);
  return { community: fit.communities.length > 1 ? fit.communities[homeOf(s)] : "", member: several ? fit.series.names[fit.series.species[s]] : "" };
}

function smallTable(name, headings, rows) {
  const row = (tag, cells) => html("tr", { class: cells.flagged ? "flag" : undefined }, cells.map((cell) => html(tag, {}, cell)));
  const table = html("table", {}, headings && html("thead", {}, row("th", headings)), html("tbody", {}, rows.map((cells) => row("td", cells))));
  return html("div", { class: "listing" }, table, html("p", {}, html("button", { type: "button", class: "save", "data-cells": `${name}.csv` }, "Save as CSV")));
}

// They are the group's cells in the other views' tables, so that each is written in one way.
function estimatesOf(g) {
  const rows = findAll(["#swings", "#effect-rows", "#summary"].map((id) => `${id} tr[data-group="${g}"]`).join()).flatMap((row) => {
    const headings = row.closest("table").tHead.rows[0].cells, term = row.dataset.term && `${row.cells[1].textContent}: `;
    const line = (cell) => [(term ?? "") + headings[cell.cellIndex].textContent, html("span", {}, [...cell.cloneNode(true).childNodes])];
    return [...row.cells].slice(term ? 2 : 1).filter((cell) => cell.textContent).map(line);
  });
  return [html("h3", {}, "Estimates"), smallTable("estimates", null, rows)];
}

function flagList(g) {
  const item = ([name, on, grade, detail]) => {
    const more = html("a", { class: "more", href: `#at=flag-${name.replaceAll(" ", "-")}` }, "What to do");
    return html("li", {}, html("b", { class: "flag" }, name), ` (${on}; ${grade}). ${fit.meanings.get(name) ?? ""} Here, ${detail} `, more);
  };
  const change = find(`#swings tr[data-group="${g}"]`)?.cells[3].firstChild?.textContent.trim() ?? "over twofold different";
  const moved = fit.shifted[g] && html("li", {}, html("b", { class: "flag" }, "moved for good"), `. Over the time observed it became ${change}, so it is not steady, however small its swing.`);
  const items = [moved, ...fit.flags[g].map(item)].filter(Boolean);
  return [html("h3", {}, "Flags"), items.length ? html("ul", {}, items) : html("p", {}, "None.")];
}

function checkList(g) {
  const made = payload.checks.filter((own) => own.p_value[g] >= 0).sort((a, b) => a.p_value[g] - b.p_value[g]), fails = (own) => own.p_value[g] < 0.05;
  if (!made.length) return [];
  const row = (own) => [own.title, number(own.observed[g]), `${number(own.lower[g])} to ${number(own.upper[g])}`, own.p_value[g].toFixed(3)];
  const listed = (checks) => smallTable("checks", ["Statistic", "Data", "Model", "p"], checks.map((own) => Object.assign(row(own), { flagged: fails(own) })));
  const failed = made.filter(fails), passed = made.filter((own) => !fails(own));
  return [
    html("h3", {}, `Checks: ${failed.length || "none"} of ${made.length} fail `, html("a", { class: "more note", href: "#at=checks" }, "What they mean")),
    failed.length > 0 && listed(failed),
    passed.length > 0 && html("details", { class: "screen" }, html("summary", {}, "Those that pass"), listed(passed)),
  ].filter(Boolean);
}

// `wanted` are a chart's name, a caption and series for each. Figures are used again, to keep the focus.
function drawSeriesFigures(wanted) {
  const holder = find("#group-figures");
  wanted.forEach(([name, caption, series], k) => {
    let figure = holder.children[k];
    if (figure?.dataset.chart !== name) {
      const fresh = html("figure", { "data-chart": name }, html("figcaption"));
      figure ? figure.replaceWith(fresh) : holder.append(fresh);
      figure = fresh;
    }
    figure.firstChild.textContent = caption;
    drawFigure(figure, { only: { series: new Set(series), community: new Set(series.map(homeOf)) }, height: wanted.length > 2 ? 170 : undefined });
  });
  while (holder.children.length > wanted.length) holder.lastChild.remove();
}

function drawGroup() {
  const g = chosen.group, members = fit.members[g], other = groupNamed(state.with), wanted = new Set(chosen.series);
  const isNamed = (s) => Object.entries(memberKeys(s)).every(([key, name]) => !name || state[key] === name);
  const focus = members.find(isNamed) ?? least(members, (s) => -fit.series.size[s] - 1e9 * wanted.has(s));
  const shown = members.length > STACKED ? [focus] : members, others = other === undefined || other === g ? [] : fit.members[other];
  const partner = (s) => others.find((own) => homeOf(own) === homeOf(s)) ?? others[0];
  find("#group-name").textContent = fit.labels[g];
  find("#group-about").textContent = [!fit.labels[g].includes(fit.names[g]) && shortened(fit.names[g], 120), lineageOf(g)].filter(Boolean).join(" · ");
  offer(find("#member"), members.map((s) => [s, memberKeys(s).member ? seriesName(s) : fit.communities[homeOf(s)]]), focus);
  find("#member").parentElement.hidden = members.length <= STACKED;
  if (document.activeElement !== find("#with")) find("#with").value = others.length ? fit.labels[other] : "";
  for (const control of [find("#with").parentElement, ...findAll("[data-step]")]) control.hidden = fit.labels.length < 2;
  const pairs = others.length ? shown.map((s) => ["pair", `${seriesName(s)}, with ${labelOf(partner(s))}`, [s, partner(s)]]) : [];
  const alone = others.length ? (shown.length > 1 ? [] : [focus, partner(focus)]) : shown;
  drawSeriesFigures([...pairs, ...alone.map((s) => ["series", seriesName(s), [s]])]);
  find("#group-estimates").replaceChildren(...estimatesOf(g));
  find("#group-doubts").replaceChildren(...flagList(g), ...checkList(g));
}

function listenInGroup() {
  for (const button of findAll("[data-step]")) {
    button.addEventListener("click", () => {
      const groups = chosen.groups.length ? chosen.groups : range(0, fit.labels.length), by = Number(button.dataset.step);
      const next = groups[(Math.max(groups.indexOf(chosen.group), -(by > 0)) + by + groups.length) % groups.length];
      go({ species: fit.names[next], member: "" });
    });
  }
  find("#member").addEventListener("change", ({ target }) => go(memberKeys(Number(target.value)), "replace"));
  const box = find("#with");
  box.addEventListener("focus", () => find("#names").replaceChildren(...fit.labels.map((label) => new Option(label))), { once: true });
  box.addEventListener("input", () => {
    const other = groupNamed(box.value);
    if (other !== undefined || !box.value) go({ with: fit.names[other] ?? "" }, "replace");
  });
}
