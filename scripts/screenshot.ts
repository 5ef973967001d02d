/** `npm run screenshot`: docs/browse.png, of a sample with one damaged picture. */
import { closeSync, mkdtempSync, openSync, rmSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { unpackSample } from "../images/archive.ts";
import { Task } from "../src/base/task.ts";
import { FileDevice } from "../src/devices/host/file-device.ts";
import { Browser } from "../src/inspect/browser.ts";
import { Inspection } from "../src/inspect/inspection.ts";
import { openVolume } from "../src/salvage/open-volume.ts";
import { startBrowse, startChromium } from "./browsing.ts";

const FOLDER = "home/Photos/Summer";

/** Wipes the last whole sector of a file. */
async function damage(image: string, path: string): Promise<void> {
  const volume = await openVolume([FileDevice.open(image)], {}, new Task());
  const inspection = new Inspection(volume, new Task());
  const [extent] = inspection.content.extents(new Browser(inspection).resolveFile(path));
  const { sectorSize } = volume.superblock;
  const address = extent!.address + extent!.storedLength - 2 * sectorSize;
  const { offset } = volume.chunks.find(address)!.locate(address, 0);
  const descriptor = openSync(image, "r+");
  writeSync(descriptor, new Uint8Array(sectorSize), 0, sectorSize, offset);
  closeSync(descriptor);
}

const scratch = mkdtempSync(join(tmpdir(), "btrfs-doctor-screenshot-"));
const image = unpackSample("album", scratch)[0]!;
await damage(image, `${FOLDER}/lake.png`);
const served = await startBrowse(["--no-open", image]);
try {
  const browser = await startChromium();
  const page = await browser.newPage({ viewport: { width: 1240, height: 760 }, locale: "en-GB" });
  await page.goto(`${served.address}#files?path=${FOLDER}`);
  for (const name of ["bay", "cliffs", "dawn", "dunes", "lake"]) {
    await page.getByRole("row", { name: `${name}.png` }).click();
    await page.getByRole("heading", { name: `${name}.png` }).waitFor();
  }
  for (const name of ["bay", "dawn"]) await page.getByLabel(`Tick ${name}.png`).click();
  await page.getByText("Other versions").waitFor();
  await page.mouse.move(0, 0);
  await page.screenshot({ path: fileURLToPath(new URL("../docs/browse.png", import.meta.url)) });
  await browser.close();
} finally {
  await served.stop();
  rmSync(scratch, { recursive: true, force: true });
}
