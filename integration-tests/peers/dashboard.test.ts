import { writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Page } from "playwright-core";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { connect, CREATOR_ACL, op } from "../../keeper/client/index.js";
import { TestAuthority } from "../../keeper/platform/tls/testing/certificates.js";
import { Permission } from "../../keeper/protocol/codes.js";
import { expectReadable, sharedBrowser, startPrefixProxy } from "../support/browser.js";
import { configureHttp } from "../support/http.js";
import { type KeeperServer, sharedKeeper, startKeeper } from "../support/index.js";

const EVENTUALLY = { timeout: 30_000 };
const PHONE = { width: 360, height: 640 };

const openPage = sharedBrowser();

async function clientOf({ host, port }: KeeperServer) {
  const client = await connect({ host, port });
  onTestFinished(() => client.destroy());
  return client;
}

const textsOf = (page: Page, selector: string) =>
  expect.poll(() => page.locator(selector).allTextContents(), EVENTUALLY);
const press = (page: Page, name: string) => page.getByRole("button", { name, exact: true }).click();
const follow = (page: Page, name: string) => page.getByRole("link", { name, exact: true }).click();

test("a follower's page tells the truth behind a proxy, while servers hang, die and return", async () => {
  const cluster = await startKeeper({ size: 3, start: false });
  const endpointsOf = await configureHttp(cluster);
  await cluster.start();
  const leader = await cluster.leader();
  const [viewed, other] = await cluster.followers();
  const page = await openPage(await startPrefixProxy(endpointsOf(viewed).control, "/ops/keeper"), { viewport: PHONE });
  const stateOf = ({ id }: KeeperServer) => textsOf(page, `#members [data-key="${id}"] :is(.role, .badge)`);

  await textsOf(page, "#verdict > *").toEqual(["Healthy: 3 of 3", "1 voter may be stopped."]);
  await stateOf(leader).toEqual(["leader", "ok"]);
  await stateOf(other).toEqual(["follower", "ok"]);
  const link = page.getByRole("link", { name: `Server ${leader.id}` });
  expect(await link.getAttribute("href")).toBe(`${endpointsOf(leader).control}/dashboard`);

  // The busiest session is on another server, and the oldest has sent more in its life.
  const [old, busy] = [await clientOf(viewed), await clientOf(leader)];
  await Promise.all(Array.from({ length: 2000 }, () => old.getData("/")));
  await busy.create("/busy");
  const leadersUnderLoad = async () => {
    await busy.setData("/busy", "again");
    return page.locator("#top tr:first-child td:is(:first-child, :nth-child(3):nth-last-child(4))").allTextContents();
  };
  await expect
    .poll(leadersUnderLoad, EVENTUALLY)
    .toEqual([`0x${busy.session.id.toString(16)}`, String(leader.id), "/busy"]);
  await expectReadable(page);

  other.signal("SIGSTOP");
  await stateOf(other).toEqual(["–", "unreachable"]);
  await textsOf(page, "#margin").toEqual(["No voter may be stopped."]);
  await expectReadable(page);

  await Promise.all([other.kill(), leader.kill()]);
  await textsOf(page, "#summary").toEqual(["No quorum: 1 of 3"]);
  await textsOf(page, "#condition").toEqual(["not serving"]);
  for (const dead of [leader, other]) await stateOf(dead).toEqual(["–", "unreachable"]);
  await textsOf(page, ":is(#totals, #tree).stale .stamp").toEqual(
    Array(2).fill(expect.stringMatching(/^Stale: as of/)),
  );
  await expectReadable(page);
  const members = (await page.locator("#members").boundingBox())!;
  expect(members.y + members.height).toBeLessThan(PHONE.height);
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(PHONE.width);

  await viewed.kill();
  await textsOf(page, "#notice").toEqual(["The server does not answer: HTTP 502."]);
  await textsOf(page, "#summary").toEqual(["State unknown"]);
  await stateOf(viewed).toEqual(["–", "unknown"]);
  await textsOf(page, "section:not(.stale)").toEqual([]);
  expect(await link.count()).toBe(1);

  await cluster.start([viewed, other]);
  await textsOf(page, "#condition").toEqual([expect.stringMatching(/^serving as/)]);
  await textsOf(page, "#summary").toEqual([expect.stringMatching(/^(?!No quorum).*2 of 3/)]);
  await textsOf(page, ".stale").toEqual([]);
  expect(await page.locator("#notice").isVisible()).toBe(false);
}, 120_000);

describe("over TLS", () => {
  const cluster = sharedKeeper({ start: false });
  let origin: string;
  const open = (path: string) => openPage(`${origin}/dashboard#${path}`, { ignoreHTTPSErrors: true });
  const connected = () => clientOf(cluster().servers[0]);

  beforeAll(async () => {
    const [server] = cluster().servers;
    const { certificate, key } = new TestAuthority("authority").issue({ commonName: "keeper", hosts: [server.host] });
    const [certificateFile, privateKeyFile] = [certificate, key].map((pem, index) => {
      writeFileSync(join(server.dir, `${index}.pem`), pem);
      return join(server.dir, `${index}.pem`);
    });
    const port = await cluster().ports.take();
    server.configure({
      keeperServer: { http_control: { secure_port: port } },
      root: { openSSL: { server: { certificateFile, privateKeyFile, verificationMode: "none" } } },
    });
    origin = `https://${server.host}:${port}`;
    await cluster().start();
  });

  test("hostile names and data are text, and what an ACL protects is hidden", async () => {
    const client = await connected();
    // This read brings ClickHouse Keeper's dialect, in which a path may hold an emoji.
    await client.getData("/keeper/feature_flags");
    const names = [
      '<img src=x onerror="alert(1)">',
      "\"'><svg onload=alert(1)>",
      "a#b?c=d&e%20+f",
      "__proto__",
      "名前 é😀",
    ];
    const markup = "</pre><script>alert(1)</script>&amp;\n\tsecond line";
    await client.auth("digest", "owner:password");
    await client.create("/hostile");
    for (const name of names) await client.create(`/hostile/${name}`, name + markup);
    await client.create("/hostile/\u202egnp.exe", Buffer.from([0xff, 0x00, 0x3c]));
    await client.create("/private", "secret", { acl: CREATOR_ACL });
    const anyone = { scheme: "world", id: "anyone", perms: Permission.Read | Permission.Admin };
    await client.create("/shared", "é!", { acl: [anyone, ...CREATOR_ACL] });

    const page = await open("/hostile");
    await textsOf(page, "#children a").toEqual(
      [...names, "\u202egnp.exe"].sort().map((name) => name.replace("\u202e", "\\u202e")),
    );
    for (const name of names) {
      await follow(page, name);
      await textsOf(page, "#data").toEqual([name + markup]);
      await textsOf(page, "#crumbs a").toEqual(["root", "hostile", name]);
      expect(await page.locator("#tree :is(img, svg, script)").count()).toBe(0);
      await page.goBack();
      await textsOf(page, "#crumbs a").toEqual(["root", "hostile"]);
    }
    await follow(page, "\\u202egnp.exe");
    await textsOf(page, "#data").toEqual([expect.stringMatching(/^0000 {2}ff 00 3c +\.\.<$/)]);

    const box = page.getByLabel("Go to path");
    await box.fill("/share");
    await page.keyboard.press("Enter");
    await textsOf(page, "#path-problem").toEqual(["/share: There is no such znode."]);
    await expectReadable(page);
    await page.keyboard.type("d\n");
    await textsOf(page, "#data").toEqual(["é!"]);
    await textsOf(page, "#acl > div > *").toEqual([
      "world:anyone",
      "read, admin",
      "digest:owner:x",
      "create, delete, read, write, admin",
    ]);
    await textsOf(page, "#history-command").toEqual(["keeper history --config FILE '/shared'"]);
    await press(page, "Hex");
    await textsOf(page, "#data").toEqual([expect.stringMatching(/^0000 {2}c3 a9 21 +\.\.!$/)]);

    await page.goto(`${origin}/dashboard#/private`);
    await textsOf(page, "#tree-problem").toEqual([expect.stringContaining("ACL")]);
    expect(await page.content()).not.toContain("secret");
  });

  test("each of 20,015 children can be reached", { tags: ["slow"] }, async () => {
    const client = await connected();
    const name = (number: number) => `n-${String(number).padStart(5, "0")}`;
    await client.create("/large");
    await client.multi(Array.from({ length: 20_015 }, (_, number) => op.create(`/large/${name(number + 1)}`)));
    const page = await open("/large");
    const expectPage = async (note: string, first: number) => {
      await textsOf(page, "#children-note").toEqual([note]);
      await textsOf(page, "#children li:first-child").toEqual([name(first)]);
    };

    await expectPage("1–100 of 20,015", 1);
    await press(page, "Next page");
    await expectPage("101–200 of 20,015", 101);
    await press(page, "Last page");
    await expectPage("19,916–20,015 of 20,015", 19_916);
    await press(page, "Previous page");
    await expectPage("19,816–19,915 of 20,015", 19_816);
    await page.getByLabel("Filter the children").fill("-2001");
    await expectPage("6 that match, of 20,015", 20_010);

    await client.delete(`/large/${name(20_010)}`);
    await press(page, "List again");
    await expectPage("5 that match, of 20,014", 20_011);
  });

  test("refreshes keep the focus and every scroll position, and a server that hangs looks stale", async () => {
    const client = await connected();
    await client.create("/live", "line\n".repeat(100));
    await client.multi(Array.from({ length: 60 }, (_, number) => op.create(`/live/${number + 10}`)));
    const page = await open("/live");
    await page.getByRole("link", { name: "50", exact: true }).focus();
    await page.locator("#data").evaluate((box) => box.scrollTo(0, 300));
    const view = () =>
      page.evaluate(() => ({
        focused: document.activeElement!.getAttribute("href"),
        scrolls: [scrollY, ...["children", "data"].map((id) => document.getElementById(id)!.scrollTop)],
      }));
    const before = await view();
    expect(before.scrolls).not.toContain(0);

    await client.multi([
      op.delete("/live/60"),
      op.create("/live/7"),
      op.create("/live/8"),
      op.setData("/live", "new\n".repeat(100)),
    ]);
    await textsOf(page, "#children-note").toEqual(["61"]);
    await textsOf(page, "#data").toEqual(["new\n".repeat(100)]);
    const legendsUnderLoad = async () => {
      await client.setData("/", "busy");
      return (await page.locator(".legend .writes").allTextContents()).join();
    };
    await expect.poll(legendsUnderLoad, EVENTUALLY).toMatch(/^writes [1-9][\d.]*,writes [\d.]+ m?s$/);
    expect(await page.locator("#rate path.writes").getAttribute("d")).toMatch(/^M[\d. hLM]+$/);
    expect(await view()).toEqual({ ...before, focused: "#/live/50" });

    const [server] = cluster().servers;
    server.signal("SIGSTOP");
    onTestFinished(() => server.signal("SIGCONT"));
    await textsOf(page, "section:not(.stale)").toEqual([]);
    await textsOf(page, "#condition").toEqual(["no answer"]);
  });
});
