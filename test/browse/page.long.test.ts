/** The page in Chromium, as its user meets it. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, onTestFinished, test } from "vitest";
import { chromiumPath, startChromium } from "../../scripts/browsing.ts";
import { KeyType, TreeId } from "../../src/ondisk/key.ts";
import { doctor } from "../support/cli.ts";
import { sample } from "../support/sample.ts";
import { browse, damagedAlbum, DIARY, RECORDING, SUMMER, wipe } from "./support.ts";

let browser;
afterAll(() => browser?.close());

const pageTest = test.extend({
  page: async ({ skip }, use) => {
    if (!chromiumPath && process.env.CI !== "true") skip("needs chromium");
    browser ??= await startChromium();
    const page = await browser.newPage({ viewport: { width: 1280, height: 800 } });
    page.setDefaultTimeout(60_000);
    await use(page);
    await page.close();
  },
});

/** Opens the page, and holds it to making no error and asking nothing of any other address. */
async function visit(page, image, route = "") {
  const server = await browse(image);
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on(
    "console",
    (line) => /Security Policy|Trusted/.test(line.text()) && faults.push(line.text()),
  );
  page.on(
    "request",
    (request) =>
      /^(?!data:)/.test(request.url()) &&
      !request.url().startsWith(server.address) &&
      faults.push(request.url()),
  );
  onTestFinished(() => expect(faults).toEqual([]));
  await page.goto(server.address + route);
  return server;
}

const row = (page, name) => page.getByRole("row", { name });
const panel = (page) => page.getByRole("complementary", { name: "The chosen file" });
const see = (scope, text) => scope.getByText(text).first().waitFor();
const widthOf = (picture) =>
  picture.evaluate((image) => image.decode().then(() => image.naturalWidth));

async function download(page) {
  const started = page.waitForEvent("download");
  await page.getByRole("link", { name: "Download" }).click();
  const file = await started;
  return { name: file.suggestedFilename(), bytes: readFileSync(await file.path()) };
}

pageTest("a photo is found on a damaged disk, seen, and taken from last week", async ({ page }) => {
  const image = await damagedAlbum();
  await visit(page, image);
  await see(page, /^Damage touches 1 of \d+ files/);
  await page.getByRole("button", { name: /^Damage at/ }).click();
  await see(page.locator(".spot"), "/home/Photos/Summer/lake.png");

  await page.getByRole("link", { name: "Look at the files" }).click();
  await see(row(page, "home"), "Damage inside");
  await page.getByRole("searchbox").fill("lake");
  await page.keyboard.press("Enter");
  await see(row(page, "lake.png"), "May be damaged");
  await row(page, "lake.png").click();
  await see(panel(page), "bytes 4,096 to 8,191");
  await panel(page).locator(".bytes .hit").waitFor();
  expect((await download(page)).name).toBe("lake (damaged).png");

  await panel(page)
    .getByRole("link", { name: /last-week.*Intact/ })
    .click();
  await see(panel(page), "it matches its checksums");
  expect(await widthOf(panel(page).getByAltText("lake.png"))).toBe(720);
  const older = doctor(["cat", ...image.paths, "snapshots/last-week/Photos/Summer/lake.png"]).bytes;
  expect(await download(page)).toEqual({ name: "lake.png", bytes: older });

  await page.getByRole("link", { name: "What happened" }).click();
  await page.getByRole("link", { name: "/home/Photos/Summer/lake.png" }).click();
  await see(panel(page), "bytes 4,096 to 8,191");
});

pageTest("a selection is ticked and restored by keyboard, in a narrow window", async ({ page }) => {
  const image = await damagedAlbum();
  await page.setViewportSize({ width: 360, height: 700 });
  await visit(page, image, "#files?path=home/Photos");
  const press = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  const tabTo = async (locator) => {
    await locator.waitFor();
    for (let tabs = 0; !(await locator.evaluate((it) => it.matches(":focus"))); tabs++) {
      expect(tabs).toBeLessThan(30);
      await press("Tab");
    }
  };
  const fits = () => page.locator("main").evaluate((main) => main.scrollWidth <= innerWidth);

  await row(page, "Summer").waitFor();
  await tabTo(page.getByRole("grid"));
  await press("Space", "Enter");
  await row(page, "bay.png").waitFor();
  await press("ArrowDown", "Space", "Enter");
  await see(panel(page), "Intact.");
  expect(await fits()).toBe(true);
  await press("Escape");
  await tabTo(page.getByRole("link", { name: "Restore…" }));
  await press("Enter");
  await see(page, `restore --path /${SUMMER} --exclude /${SUMMER}/cliffs.png`);
  await tabTo(page.getByRole("button", { name: "Start restoring" }));
  await press("Enter");
  await see(page, "Restored, but 1 item needs a look");
  await see(page, "is listed in");
  expect(await fits()).toBe(true);

  const out = join(image.folder, "recovered");
  expect(readdirSync(join(out, "home/Photos"))).toEqual(["Summer"]);
  expect(readdirSync(join(out, SUMMER))).toHaveLength(10);
  const dawn = `${SUMMER}/dawn.png`;
  expect(readFileSync(join(out, dawn)).equals(doctor(["cat", ...image.paths, dawn]).bytes)).toBe(
    true,
  );
});

pageTest(
  "hostile names and content stay text, and without the token there is no page",
  async ({ page }) => {
    const image = await sample("album");
    image.editSuperblock({ label: Buffer.from("<script>alert(1)</script>") });
    const { address, stop } = await visit(page, image, "#files?path=odd");
    await see(page.getByRole("banner"), "<script>alert(1)</script>");
    for (const [name, text] of [
      ["<img src=x onerror=", "markup in a name"],
      ["page.html", "<script>document.title"],
      ["drawing.svg", "<svg xmlns"],
      ["disguised.png", "<!doctype html>"],
      ["#?&path=%2e%2e+", "an address and a command"],
      [String.raw`latin-\xe9\xff.txt`, "not UTF-8"],
      ["Set-Cookie", "a header in a name"],
    ]) {
      await row(page, name).click();
      await see(panel(page).locator("pre"), text);
    }
    expect(String((await download(page)).bytes)).toBe("a header in a name\n");
    expect([await page.title(), await page.context().cookies()]).toEqual([
      "Files · btrfs-doctor",
      [],
    ]);
    expect(await page.locator("main img, main script").count()).toBe(0);

    const stranger = await browser.newPage();
    expect((await stranger.goto(new URL("/", address).href)).status()).toBe(403);
    await see(stranger, "Open the whole address");
    await stranger.close();
    await stop();
    await see(page, "btrfs-doctor has stopped");
  },
);

pageTest("damage shows in text, and in sound once a seek has met it", async ({ page }) => {
  const image = wipe(wipe(await sample("album"), DIARY), RECORDING, { extent: -2 });
  const { address } = await visit(page, image, `#files?path=home&file=${DIARY}`);
  await see(panel(page).locator("pre mark"), "4.1 kB damaged here");
  await see(panel(page), "The very same data");

  await page.goto(`${address}#files?path=home&file=${RECORDING}`);
  const seek = async (audio) => {
    if (!audio.readyState) await new Promise((loaded) => (audio.onloadedmetadata = loaded));
    audio.currentTime = audio.duration - 12;
    await new Promise((sought) => (audio.onseeked = sought));
    return Math.round(audio.currentTime);
  };
  expect(await panel(page).locator("audio").evaluate(seek)).toBe(464);
  await see(panel(page), "bytes 40,898,560 to 40,902,655");
});

pageTest(
  "pointers lead from the root tree down to a leaf, whose bad item is marked",
  async ({ page }) => {
    const image = await sample("album");
    const [{ leaf }] = image.itemsOf("docs/a.txt", KeyType.INODE_ITEM);
    await visit(page, image.editInode("docs/a.txt", { mode: 0o170644 }), "#blocks");
    const { address } = image.pristine.tree(TreeId.FS).rootPointer;
    const root = image
      .itemsIn(TreeId.ROOT, KeyType.ROOT_ITEM)
      .find(({ objectid }) => objectid === TreeId.FS);
    const top = image.pristine.rootPointers.root.address;
    for (const next of new Set(
      [top, root.leaf.address, address, leaf.address].filter((each) => each !== top),
    )) {
      await page.getByRole("link", { name: String(next), exact: true }).click();
    }
    await see(page.locator(".item.bad"), /inode-mode: /);
  },
);
