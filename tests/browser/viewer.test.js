import assert from "node:assert/strict";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { test } from "node:test";
import { open, recording, saved, sees, start } from "./support.js";
import { judgedRun, longRun, markedUp, message } from "./traces.js";

const DELEGATE = recording("pydantic-ai-delegate");

test("a recorded run shows its sub-agent, timeline and contexts, and downloads as it is served", async (t) => {
  const address = await start(t, "view", DELEGATE);
  const page = await open(t, address);
  await sees(page, "h1", "Should I go to Oslo this weekend?");
  await sees(page, ".figures", /Model calls4.*Input tokens4,858.*Output tokens134/);
  await sees(page, ".conversation > .assistant", "Yes, go, and pack a sweater.");
  await sees(page, ".tool .span .assistant", "Oslo is mild and grey.");
  await page.locator(".span .tool > summary").click();
  await sees(page, ".span .tool .body", "Cloudy skies over Oslo");

  await page.locator(".conversation > .model-call").last().click();
  await sees(page, "#inspector", "4 of 4");
  const roles = await page.locator("#inspector .item > .label").allTextContents();
  assert.deepEqual(roles, ["system", "user", "call", "result", "assistant"]);
  await page.keyboard.press("ArrowLeft");
  await sees(page, "#inspector .system", "You research one question");
  await page.keyboard.press("Escape");

  await page.getByRole("tab", { name: "timeline" }).click();
  const starts = await page
    .locator(".is-model .bar")
    .evaluateAll((bars) => bars.map((bar) => parseFloat(bar.style.left)));
  assert.equal(new Set(starts).size, 4);
  assert.deepEqual(
    starts,
    starts.toSorted((a, b) => a - b),
  );

  const [download] = await Promise.all([
    page.waitForEvent("download"),
    page.locator("main").getByText("Download").click(),
  ]);
  const served = await fetch(`${address}/api/traces/${download.suggestedFilename().replace(".json", "")}`);
  assert.equal(await readFile(await download.path(), "utf8"), await served.text());
});

test("letters that JSON escaped are shown as letters", async (t) => {
  const given = String.raw`{"to": "\u6771\u4eac \\u00e9"}`;
  const call = { call_id: "1", function: "go", arguments: given, result: "", status: "completed" };
  const page = await open(t, await start(t, "view", await saved("escaped.jsonl", [{ items: [], events: [call] }])));
  await sees(page, ".tool > summary", String.raw`東京 \\u00e9`);
  await page.locator(".tool > summary").click();
  await sees(page, ".tool .body", String.raw`東京 \\u00e9`);
});

test("markup in every field is shown as text, and nothing is fetched for it", async (t) => {
  let fetched = 0;
  const elsewhere = createServer((_, response) => response.end(String(++fetched))).listen(0, "127.0.0.1");
  await once(elsewhere, "listening");
  t.after(() => elsewhere.close());
  const { port } = /** @type {import("node:net").AddressInfo} */ (elsewhere.address());
  const { trace, planted } = markedUp(`http://127.0.0.1:${port}`);
  const page = await open(t, await start(t, "view", await saved("markup.jsonl", [trace])));
  let shown = "";
  const look = async () => {
    shown += await page.locator("body").textContent();
    assert.equal(await page.locator(".planted, body script, body a, main img, dialog img").count(), 0);
  };
  await page.getByText("Expand all").click();
  await look();
  await page.locator(".model-call").click();
  await look();
  await page.keyboard.press("Escape");
  for (const name of ["timeline", "details", "spans"]) {
    await page.getByRole("tab", { name }).click();
    await look();
  }
  await page.locator(".source > summary").click();
  await sees(page, ".source .body", "place");
  await look();
  await page.keyboard.press("Escape");
  await page.getByRole("button", { name: "Charts" }).click();
  await page.locator(".shares.is-tool").waitFor();
  await look();
  await page.getByRole("searchbox").fill(`since:${planted[0]}`);
  await sees(page, "#list-notice", "is not a time");
  await look();
  assert.deepEqual(
    planted.filter((markup) => !shown.includes(markup)),
    [],
  );
  assert.equal(fetched, 0);
});

test("side calls and rows of events are folded, the timeline is the whole run, and spans say why", async (t) => {
  const page = await open(t, await start(t, "view", await saved("judged.jsonl", [judgedRun()])));
  await sees(page, ".side-call:not([open])", "routerside call · Route: billing");
  await page.getByText("3 events").click();
  await sees(page, ".aside .aside", 'tick{"n":3}');

  await page.keyboard.press("2");
  const bars = await page.locator(".bar").evaluateAll((all) => all.map(({ style }) => `${style.left} ${style.width}`));
  assert.deepEqual(bars, ["0% 100%", "20% 10%", "20% 10%", "50% 50%"]);

  await page.keyboard.press("3");
  assert.deepEqual(await page.locator(".source .name").allTextContents(), [
    "request",
    "route",
    "answer",
    "loop",
    "pool",
  ]);
  await sees(page, ".source", /route.*Model call in side call router: its library marks it as one/);
  await sees(page, ".source", /answer.*Model call in the main conversation/);
  await page.locator(".source > summary", { hasText: "parent_missing" }).click();
  await sees(page, ".source .body", /The parent is not there\..*keptrequest/);
});

test("a reply's Markdown is rendered without links or images, and can be shown exactly", async (t) => {
  const reply = [
    "## Plan",
    "Take **warm** *layers*, `a*b*c`, 2*3*4 and snake_case_name. <b>Not</b> [the map](javascript:alert(1)).",
    "3. [Book](https://example.com/a) ![pixel](https://example.com/p.png)\n   - nested\n4. Go",
    "| City | °C |\n|---|--:|\n| Oslo | 4 |",
    "```py\n# not a heading\n```",
    "> quoted",
  ].join("\n\n");
  const slow = ["*a ", "[", "`x``", "> ", "- ", "_a ", "|-"].map((mark) => mark.repeat(3000)).join("\n\n");
  const items = [message("user", "**As typed**"), message("assistant", reply), message("assistant", slow)];
  const page = await open(t, await start(t, "view", await saved("markdown.jsonl", [{ items }])));
  await sees(page, ".user", "**As typed**");
  const first = page.locator(".markdown").first();
  for (const [selector, ...texts] of [
    ["[role=heading]", "Plan"],
    ["strong, em, code", "warm", "layers", "a*b*c"],
    ["ol > li[value='3'] > p", "Book (https://example.com/a) image: pixel (https://example.com/p.png)"],
    ["ol ul > li", "nested"],
    ["td.end", "4"],
    ["pre, blockquote", "# not a heading", "quoted"],
    ["a, img, b"],
  ]) {
    assert.deepEqual(await first.locator(selector).allTextContents(), texts);
  }
  await sees(page, ".markdown p", "2*3*4 and snake_case_name. <b>Not</b> [the map](javascript:alert(1)).");
  await page.getByText(/Show .* more characters/).click();
  await page.getByRole("button", { name: "Markdown" }).click();
  await page.reload();
  assert.equal(await page.locator(".assistant .text").first().textContent(), reply);
});

test("a run of 1,000 calls builds only what is open, and has each exact context", async (t) => {
  const page = await open(t, await start(t, "view", await saved("long.jsonl", [longRun(1000)])));
  await sees(page, ".figures", /Model calls1,000Tool calls1,000/);
  assert.equal(await page.locator(".tool").count(), 1000);
  assert.equal(await page.locator(".tool .body").count(), 0);
  await page.keyboard.press("2");
  assert.equal(await page.locator("button.row").count(), 2000);
  await page.locator("button.is-model").last().press("Enter");
  await sees(page, "#inspector", "Context · 1,999 items");
  await page.getByText("Show 1,959 earlier items").click();
  assert.equal(await page.locator("#inspector .item").count(), 2000);
  await sees(page, "#inspector .result", 'Text of page 1, with "quotes", a \\ and "input_context":[');
});

test("Traces of items alone are listed, grouped and read by keyboard, in light and dark", async (t) => {
  const first = [message("user", "Count."), message("assistant", "One.")];
  const call = {
    call_id: "c",
    name: "add",
    arguments: '{"to":12345678901234567890,"note":"long enough to be indented"}',
  };
  const second = [
    ...first,
    message("user", "Go on."),
    call,
    { call_id: "c", output: "Sum" },
    message("assistant", "Two."),
  ];
  const traces = [first, second, [message("user", "Unrelated.")]].map((items) => ({ items }));
  const page = await open(t, await start(t, "view", await saved("items.jsonl", traces)), { colorScheme: "dark" });
  await sees(page, "#count", "3 runs");
  await page.keyboard.press("j");
  await page.keyboard.press("Enter");
  await sees(page, ".figures", /Durationunknown.*Costunknown/);
  await page.keyboard.press("j");
  await sees(page, "[aria-selected=true]", "Two.");
  await page.locator(".tool > summary").press("Enter");
  await sees(page, ".tool .body", /"to": 12345678901234567890,\n {2}"note".*\n}ResultSum/);
  await page.keyboard.press("/");
  await page.keyboard.type("unrel");
  await sees(page, "#count", /^1 run$/);
  await page.keyboard.press("Enter");
  await sees(page, "h1", "Unrelated.");
  await page.goBack();
  await page.getByRole("searchbox").clear();
  await page.getByRole("button", { name: "Whole conversations" }).press("Space");
  await sees(page, "#count", "2 conversations");
  await sees(page, "main .facts", "2 traces");
  assert.deepEqual(await page.locator(".message .text").allTextContents(), ["Count.", "One.", "Go on.", "Two."]);

  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  assert.notEqual(await background(), "rgb(255, 255, 255)");
  await page.locator("#theme").press("Enter");
  await page.reload();
  assert.equal(await background(), "rgb(255, 255, 255)");
});

test("a row says that its run is still going until the rest is shown", async (t) => {
  const flags = ["--grpc", "127.0.0.1:0", "--data", "running", "--settle", "50ms", "--idle", "9s"];
  const address = await start(t, "serve", ...flags);
  const page = await open(t, address);
  /**
   * @param {string} id
   * @param {string} parentSpanId
   */
  const send = async (id, parentSpanId) => {
    const attributes = [{ key: "gen_ai.operation.name", value: { stringValue: "execute_tool" } }];
    const span = { traceId: "7".repeat(32), spanId: id.repeat(16), parentSpanId, endTimeUnixNano: "9", attributes };
    const body = JSON.stringify({ resourceSpans: [{ scopeSpans: [{ spans: [span] }] }] });
    await fetch(`${address}/v1/traces`, { method: "POST", headers: { "content-type": "application/json" }, body });
  };
  await send("2", "1".repeat(16));
  await sees(page, "#run-0 .output", /^No reply recorded$/);
  await send("3", "1".repeat(16));
  await sees(page, "#run-0 .output .badge", "running");
  await send("1", "");
  await sees(page, "#run-0 .output", /^No reply recorded$/);
});

test("the sidecar's viewer asks for the token, and shows runs as they arrive", async (t) => {
  const address = await start(t, "serve", "--grpc", "127.0.0.1:0", "--settle", "50ms", "--token", "right");
  const page = await open(t, address);
  for (const [hint, token] of [
    ["--token", "wrong"],
    ["refused", "right"],
  ]) {
    await sees(page, "#sign-in[open]", hint);
    await page.locator("#token").fill(token);
    await page.keyboard.press("Enter");
  }
  await sees(page, "#list-notice", "No runs yet.");
  await sees(page, "#connection", "live");
  const headers = { authorization: "Bearer right", "content-type": "application/json" };
  for (const body of (await readFile(DELEGATE, "utf8")).trim().split("\n")) {
    assert.equal((await fetch(`${address}/v1/traces`, { method: "POST", headers, body })).status, 200);
  }
  await sees(page, "figure.runs strong", /^1$/);
  await page.getByText("Download these").click();
  const [file] = await Promise.all([page.waitForEvent("download"), page.getByText("Traces, one a line").click()]);
  assert.match(await readFile(await file.path(), "utf8"), /pack a sweater/);
  await page.locator("#run-0").click();
  await sees(page, ".conversation > .assistant", "Yes, go, and pack a sweater.");
});
