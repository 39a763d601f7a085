// The real binary on a free port, and a page that may talk to nothing else.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { after } from "node:test";
import { fileURLToPath } from "node:url";
import { chromium } from "playwright-core";

/** @typedef {import("node:test").TestContext} Test */
/** @typedef {import("playwright-core").Page} Page */

const browser = await chromium.launch({ executablePath: process.env.CHROMIUM });
const folder = await mkdtemp(join(tmpdir(), "spanbridge-"));
after(() => Promise.all([browser.close(), rm(folder, { recursive: true })]));

/** @param {string} name */
export function recording(name) {
  return fileURLToPath(new URL(`../fixtures/${name}.otlp.jsonl`, import.meta.url));
}

/**
 * @param {string} name
 * @param {unknown[]} lines
 */
export async function saved(name, lines) {
  await writeFile(
    join(folder, name),
    lines.map((line) => `${JSON.stringify(line)}\n`),
  );
  return join(folder, name);
}

/**
 * Starts a command that serves the viewer, and gives its address.
 * @param {Test} test
 * @param {string[]} args
 */
export async function start(test, ...args) {
  const server = spawn(process.env.SPANBRIDGE ?? "spanbridge", [...args, "--http", "127.0.0.1:0"], { cwd: folder });
  const ended = once(server, "exit");
  test.after(() => server.kill() && ended);
  for await (const line of createInterface(args[0] === "view" ? server.stdout : server.stderr)) {
    const address = /(?<=^|viewer on )http:[^\s]+\d/.exec(line);
    if (address) return address[0];
  }
  throw new Error(`spanbridge ${args[0]} ended before it listened`);
}

/**
 * Opens a page. The test fails if that throws, breaks its policy or asks another server for anything.
 * @param {Test} test
 * @param {string} address
 * @param {import("playwright-core").BrowserContextOptions} options
 */
export async function open(test, address, options = {}) {
  const page = await browser.newPage({ viewport: { width: 1280, height: 800 }, ...options });
  page.setDefaultTimeout(90_000);
  /** @type {string[]} */
  const faults = [];
  page.on("pageerror", (error) => faults.push(String(error)));
  page.on(
    "console",
    (line) => line.type() === "error" && !line.text().startsWith("Failed to load resource") && faults.push(line.text()),
  );
  page.on(
    "request",
    (request) => new URL(request.url()).origin === new URL(address).origin || faults.push(request.url()),
  );
  test.after(async () => {
    await page.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(address);
  return page;
}

/**
 * Waits for some text in the elements that `selector` finds.
 * @param {Page} page
 * @param {string} selector
 * @param {string | RegExp} text
 */
export function sees(page, selector, text) {
  return page.locator(selector, { hasText: text }).first().waitFor();
}
