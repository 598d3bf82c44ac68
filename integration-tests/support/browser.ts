/** Chromium, and what a test of a page needs around it. */
import { once } from "node:events";
import { createServer, request } from "node:http";
import type { AddressInfo } from "node:net";
import { type Browser, type BrowserContextOptions, chromium, type Page } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { outputOf } from "./run.js";

const CHROMIUM_FLAGS = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

/** Returns a function that opens a page. The test fails if its scripts throw, or it loads from outside the folder of `url`. */
export function sharedBrowser(): (url: string, options?: BrowserContextOptions) => Promise<Page> {
  let browser: Browser;
  beforeAll(async () => {
    const executablePath = (await outputOf(["sh", "-c", "command -v chromium"])).trim();
    browser = await chromium.launch({ executablePath, args: CHROMIUM_FLAGS });
  });
  afterAll(() => browser?.close());

  return async (url, options) => {
    const page = await browser.newPage(options);
    const faults: string[] = [];
    let folder = "";
    page.on("pageerror", (error) => faults.push(error.message));
    page.on(
      "console",
      (message) => void (/Content Security|Trusted/i.test(message.text()) && faults.push(message.text())),
    );
    page.on("request", (request) => {
      if (request.isNavigationRequest()) folder = new URL(".", request.url()).href;
      else if (!request.url().startsWith(folder)) faults.push(request.url());
    });
    onTestFinished(async () => {
      await page.close();
      expect(faults).toEqual([]);
    });
    await page.goto(url);
    return page;
  };
}

/** A reverse proxy that serves `origin` under `prefix`, with an error page of its own. Returns the address of the prefix. */
export async function startPrefixProxy(origin: string, prefix: string): Promise<string> {
  const proxy = createServer(({ url = "", headers }, response) => {
    const fail = (status: number) => response.writeHead(status, { "Content-Type": "text/html" }).end("<h1>Proxy</h1>");
    if (!url.startsWith(`${prefix}/`)) return fail(404);
    request(origin + url.slice(prefix.length), { headers, agent: false }, (answer) =>
      answer.on("error", () => response.destroy()).pipe(response.writeHead(answer.statusCode!, answer.headers)),
    )
      .on("error", () => (response.headersSent ? response.destroy() : fail(502)))
      .end();
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => proxy.close().closeAllConnections());
  return `http://127.0.0.1:${(proxy.address() as AddressInfo).port}${prefix}/`;
}

/** Runs in the page. Each visible text with its contrast, as WCAG 2 defines it, against the colours behind it. */
function measureContrasts(): { text: string; ratio: number }[] {
  const canvas = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true })!;
  const luminanceOf = (layers: string[]): number => {
    for (const layer of layers) {
      canvas.fillStyle = layer;
      canvas.fillRect(0, 0, 1, 1);
    }
    const [red, green, blue] = Array.from(canvas.getImageData(0, 0, 1, 1).data, (byte) =>
      byte <= 10 ? byte / 255 / 12.92 : ((byte / 255 + 0.055) / 1.055) ** 2.4,
    );
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
  };
  return [...document.body.querySelectorAll("*")].flatMap((element) => {
    const ownText = [...element.childNodes].flatMap((node) => (node instanceof Text ? node.data : [])).join("");
    const text = element.getAttribute("placeholder") ?? ownText.trim();
    if (text === "" || !element.checkVisibility()) return [];
    const styles: CSSStyleDeclaration[] = [];
    for (let at: Element | null = element; at; at = at.parentElement) styles.unshift(getComputedStyle(at));
    if (styles.some(({ opacity }) => opacity !== "1")) throw new Error(`"${text}" is faded, which this cannot measure`);
    const own = getComputedStyle(element, element.hasAttribute("placeholder") ? "::placeholder" : null);
    // Text on a hatched panel lies on both of its colours.
    return [0, -1].map((stripe) => {
      const behind = styles.flatMap((style) => [
        style.backgroundColor,
        style.backgroundImage.match(/rgb\(.*?\)/g)?.at(stripe) ?? "transparent",
      ]);
      const pair = [behind, [...behind, element instanceof SVGElement ? own.fill : own.color]].map(luminanceOf);
      return { text, ratio: (Math.max(...pair) + 0.05) / (Math.min(...pair) + 0.05) };
    });
  });
}

export async function expectReadable(page: Page): Promise<void> {
  for (const colorScheme of ["dark", "light"] as const) {
    await page.emulateMedia({ colorScheme });
    const contrasts = await page.evaluate(measureContrasts);
    expect(contrasts).not.toEqual([]);
    expect(
      contrasts.filter(({ ratio }) => ratio < 4.5),
      colorScheme,
    ).toEqual([]);
  }
}
