/** A large folder in the page of `browse`, opened at once, while the check still runs. */
import { startBrowse, startChromium } from "../scripts/browsing.ts";

/** Runs in the page: scrolls briskly, and gives the milliseconds between frames. */
const SCROLL = `(async () => {
  const gaps = [];
  for (let last = await new Promise(requestAnimationFrame); gaps.length < 300; last += gaps.at(-1)) {
    document.querySelector("[role=grid]").scrollTop += 120;
    gaps.push((await new Promise(requestAnimationFrame)) - last);
  }
  return gaps;
})()`;

/**
 * Runs in the page, and gives the milliseconds from the next press to the frame with the rows. The
 * driver's own waiting would add up to half a second, since it looks ever more seldom.
 */
const OPENING = `(async () => {
  const start = await new Promise((resolve) => {
    addEventListener("pointerdown", (event) => resolve(event.timeStamp), { once: true, capture: true });
  });
  while (!document.querySelector("#row-5 bdi")) await new Promise(requestAnimationFrame);
  await new Promise(requestAnimationFrame);
  return performance.now() - start;
})()`;

/** In seconds. */
export async function timePage(
  image: string,
  folder: string,
): Promise<{ opening: number; frame: number }> {
  const browser = await startChromium();
  const page = await browser.newPage();
  const served = await startBrowse(["--no-open", image]);
  try {
    await page.goto(`${served.address}#files`);
    const row = page.getByRole("row", { name: folder });
    await row.waitFor();
    const [milliseconds] = await Promise.all([page.evaluate<number>(OPENING), row.click()]);
    const opening = milliseconds / 1000;
    const gaps = Float64Array.from(await page.evaluate<number[]>(SCROLL)).sort();
    return { opening, frame: gaps[Math.floor(0.95 * gaps.length)]! / 1000 };
  } finally {
    await browser.close();
    await served.stop();
  }
}
