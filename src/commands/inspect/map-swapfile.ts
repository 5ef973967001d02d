import { Browser } from "../../inspect/browser.ts";
import { swapfileStart } from "../../inspect/swapfile.ts";
import { print } from "../terminal/terminal.ts";
import { pathLast } from "./operands.ts";
import { defineQuery } from "./query.ts";

const NUMBER_WIDTH = 12;

export const mapSwapfile = defineQuery({
  name: "map-swapfile",
  operands: pathLast,
  summary: "Say where a swap file starts on its device, to resume from it",
  options: {
    "resume-offset": { alias: "r", type: "boolean", describe: "Only the resume offset" },
  },
  examples: [["-r disk.img /swap/file", "Find the kernel's resume_offset"]],

  ask(inspection, path) {
    const browser = new Browser(inspection);
    const file = browser.resolveFile(path);
    browser.noteDamage(file);
    const { devid, offset: physical } = swapfileStart(inspection, file);
    // The kernel counts in pages. Of the page size of its machine, the sector size is all that tells.
    const resumeOffset = Math.floor(physical / inspection.volume.superblock.sectorSize);
    return { devid, physical, resumeOffset };
  },

  print({ physical, resumeOffset }, flags) {
    if (flags["resume-offset"]) return print(String(resumeOffset));
    print(`Physical start: ${String(physical).padStart(NUMBER_WIDTH)}`);
    print(`Resume offset:  ${String(resumeOffset).padStart(NUMBER_WIDTH)}`);
  },
});
