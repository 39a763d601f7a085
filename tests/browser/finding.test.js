// Finding a run: the table, the charts and the download.

import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { test } from "node:test";
import { open, saved, sees, start } from "./support.js";
import { differentRuns, manyRuns } from "./traces.js";

/** @typedef {import("./support.js").Page} Page */

const ROWS = "[role=rowgroup] > [role=row]";

/**
 * Waits until the table starts with these questions.
 * @param {Page} page
 * @param {string[]} questions
 */
async function lists(page, ...questions) {
  for (const [at, question] of questions.entries()) await sees(page, `#run-${at} .input`, question);
}

test("the table tells runs apart, sorts by any column, and is there again after a run", async (t) => {
  const page = await open(t, await start(t, "view", await saved("different.jsonl", differentRuns())));
  await lists(page, "Slow?", "Costly?", "Cut?", "Untimed?");
  await sees(page, "#run-1", /different\.jsonl · shop.*2\.00 s200,000~\$1\.25/);
  await sees(page, "#run-2 .warnings", "content truncated");
  for (const [title, ...questions] of [
    ["Duration", "Slow?", "Costly?", "Cut?", "Untimed?"],
    ["Duration", "Cut?", "Costly?", "Slow?", "Untimed?"],
    ["Cost", "Costly?", "Slow?"],
    ["Warnings", "Slow?", "Cut?"],
    ["Question", "Costly?", "Cut?", "Slow?", "Untimed?"],
    ["Tokens", "Costly?", "Cut?", "Slow?"],
  ]) {
    await page.getByRole("columnheader").getByText(title).press("Enter");
    await lists(page, ...questions);
  }
  await page.reload();
  await sees(page, "[aria-sort=descending]", "Tokens");
  await page.locator("#run-0").click();
  await sees(page, ".figures", "Cost~$1.25estimate");
  await page.keyboard.press("j");
  await sees(page, "h1", "Cut?");
  await page.keyboard.press("Escape");
  await page.locator("#over-time").waitFor();
  await sees(page, `${ROWS}[aria-selected=true]`, "Cut?");
});

test("the charts and the download follow the search, and a click on a chart narrows it", async (t) => {
  const page = await open(t, await start(t, "view", await saved("charted.jsonl", differentRuns())));
  await sees(page, "figure.runs", "41 with errors");
  await sees(page, "figure.latency", "2.00 smedian · p95 30.00 s");
  await page.getByRole("button", { name: "Charts" }).click();
  await sees(page, ".shares.is-model tr", /gpt-4o10.*200K~\$1\.25/);
  await page.locator(".shares.is-tool").getByRole("button", { name: 'look "up"' }).click();
  await sees(page, "#count", "2 runs");
  await sees(page, "figure.runs strong", /^2$/);

  await page.getByText("Download these").click();
  const [file] = await Promise.all([page.waitForEvent("download"), page.getByText("CSV of runs").click()]);
  const lines = (await readFile(await file.path(), "utf8")).trim().split("\n");
  assert.deepEqual(
    lines.map((line) => line.split(",")[0]),
    ["trace_id", '"Costly?"', '"Slow?"'],
  );

  await page.locator("figure.runs .period").last().click();
  await page.getByRole("button", { name: "Charts" }).click();
  await sees(page, "#count", /^1 run$/);
  await lists(page, "Slow?");
});

test("10,000 runs scroll, sort, search and filter with few rows in the page", async (t) => {
  const page = await open(t, await start(t, "view", await saved("many.jsonl", manyRuns(10_000))));
  await sees(page, "#count", "10,000 runs");
  await lists(page, "Question 9999.");
  await page.getByRole("columnheader").getByText("Agent").click();
  await lists(page, "Question 9996.", "Question 9992.");
  await page.waitForFunction(() => {
    const list = document.querySelector("#runs");
    list?.scrollTo(0, list.scrollHeight);
    return list?.textContent?.includes("Question 3.");
  });
  assert.equal(await page.locator(ROWS).last().getAttribute("aria-rowindex"), "10001");
  assert.ok((await page.locator(ROWS).count()) < 40);

  await page.getByRole("searchbox").fill("ANSWER 4321.");
  await sees(page, "#count", /^1 run$/);
  await page.locator(ROWS).click();
  await sees(page, "h1", "Question 4321.");
  await page.getByRole("searchbox").fill("agent:agent0");
  await sees(page, "#count", "2,500 runs");
  await page.getByRole("button", { name: "Errors" }).click();
  await sees(page, "#count", /^100 runs$/);
  await page.reload();
  await sees(page, "#count", /^100 runs$/);
  await sees(page, ".conversation", "Answer 4321.");
});

test("a narrow window never scrolls sideways", async (t) => {
  const address = await start(t, "view", await saved("narrow.jsonl", differentRuns()));
  const page = await open(t, address, { viewport: { width: 380, height: 700 } });
  const overflow = () =>
    page
      .locator("html, #runs, #overview, [role=tabpanel]")
      .evaluateAll((boxes) => Math.max(...boxes.map((box) => box.scrollWidth - box.clientWidth)));
  await lists(page, "Slow?");
  assert.equal(await overflow(), 0);
  await page.getByRole("button", { name: "Charts" }).click();
  await sees(page, ".shares", "gpt-4o");
  assert.equal(await overflow(), 0);
  await page.getByRole("button", { name: "Charts" }).click();
  await page.locator("#run-1").click();
  await sees(page, "h1", "Costly?");
  assert.equal(await overflow(), 0);
  await page.getByRole("button", { name: "Back to the list" }).click();
  await lists(page, "Slow?");
});
