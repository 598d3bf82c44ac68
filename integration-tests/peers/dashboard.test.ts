import { type Browser, chromium, type Page } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { hex64 } from "../../fourletter/index.js";
import { connect, CREATOR_ACL } from "../../keeper/client/index.js";
import { configureHttp } from "../support/http.js";
import { outputOf, startKeeper } from "../support/index.js";

const EVENTUALLY = { timeout: 30_000 };
const CHROMIUM_FLAGS = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

let browser: Browser;
beforeAll(async () => {
  const executablePath = (await outputOf(["sh", "-c", "command -v chromium"])).trim();
  browser = await chromium.launch({ executablePath, args: CHROMIUM_FLAGS });
});
afterAll(() => browser?.close());

async function openDashboard(size: number) {
  const cluster = await startKeeper({ size, start: false });
  const endpointsOf = await configureHttp(cluster);
  await cluster.start();
  const server = await cluster.leader();
  const client = await connect({ host: server.host, port: server.port });
  const origin = endpointsOf(server).control;
  const page = await browser.newPage();
  const faults: string[] = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on(
    "console",
    (message) => void (/Content Security|Trusted/i.test(message.text()) && faults.push(message.text())),
  );
  page.on("request", (request) => void (request.url().startsWith(`${origin}/`) || faults.push(request.url())));
  onTestFinished(async () => {
    client.destroy();
    await page.close();
  });
  await page.goto(origin);
  return { cluster, server, client, page, faults };
}

const textsOf = (page: Page, selector: string) =>
  expect.poll(() => page.locator(selector).allTextContents(), EVENTUALLY);

test("shows members, sessions and traffic, and follows a server's fall and return", async () => {
  const { cluster, server, client, page, faults } = await openDashboard(3);
  await textsOf(page, "#condition").toEqual(["serving as leader"]);
  await textsOf(page, "#sessions td:first-child").toEqual([hex64(client.session.id)]);
  const roles = (lost?: unknown) =>
    cluster.servers.map((member) => (member === server ? "leader" : member === lost ? "unreachable" : "follower"));
  await textsOf(page, "#members .badge").toEqual(roles());

  const [follower] = await cluster.followers();
  await follower.kill();
  const legendsUnderLoad = async () => {
    await client.setData("/", "busy");
    return (await page.locator(".legend .writes").allTextContents()).join();
  };
  await expect.poll(legendsUnderLoad, EVENTUALLY).toMatch(/^writes [1-9][\d.]*,writes [\d.]+ m?s$/);
  expect(await page.locator("#rate path.writes").getAttribute("d")).toMatch(/^M[\d. hLM]+$/);
  await textsOf(page, "#members .badge").toEqual(roles(follower));
  await textsOf(page, `#members tr:nth-child(${follower.id}) .number`).toEqual([expect.stringMatching(/^[1-9]/)]);

  await server.kill();
  await textsOf(page, "#notice").toEqual(["The server does not answer."]);
  await server.start();
  await textsOf(page, "#condition").toEqual([expect.stringMatching(/^serving as/)]);
  await page.locator("#znode").waitFor();
  expect(await page.locator("#notice").isVisible()).toBe(false);
  expect(faults).toEqual([]);
});

test("shows hostile names and data as text, and nothing that an ACL protects", async () => {
  const { client, page, faults } = await openDashboard(1);
  const names = [
    '<img src=x onerror="alert(1)">',
    "\"'><svg onload=alert(1)>",
    "a#b?c=d&e%20+f",
    "__proto__",
    "名前 é",
  ];
  const markup = "</pre><script>alert(1)</script>&amp;\n\tsecond line";
  await client.auth("digest", "owner:password");
  await client.create("/hostile");
  for (const name of names) await client.create(`/hostile/${name}`, name + markup);
  await client.create("/hostile/\u202egnp.exe", Buffer.from([0xff, 0x00, 0x3c]));
  await client.create("/private", "secret", { acl: CREATOR_ACL });
  const open = (name: string) => page.getByRole("link", { name, exact: true }).click();

  await page.getByRole("button", { name: "Load" }).click();
  await open("hostile");
  await textsOf(page, "#children a").toEqual(
    [...names, "\u202egnp.exe"].sort().map((name) => name.replace("\u202e", "\\u202e")),
  );
  for (const name of names) {
    await open(name);
    await textsOf(page, "#data").toEqual([name + markup]);
    await textsOf(page, "#crumbs a").toEqual(["root", "hostile", name]);
    expect(await page.locator("#tree :is(img, svg, script)").count()).toBe(0);
    await page.goBack();
    await textsOf(page, "#crumbs a").toEqual(["root", "hostile"]);
  }
  await open("\\u202egnp.exe");
  await textsOf(page, "#data").toEqual(["ff 00 3c "]);

  await page.getByLabel("Go to path").fill("/private");
  await page.keyboard.press("Enter");
  await textsOf(page, "#tree-problem").toEqual([expect.stringContaining("ACL")]);
  expect(await page.content()).not.toContain("secret");
  expect(faults).toEqual([]);
});
