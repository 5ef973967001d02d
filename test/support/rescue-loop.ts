/** The loop of rescue-map and ddrescue, with a stand-in for ddrescue. */
import { existsSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { writeAt } from "../../images/content.ts";
import { IntervalSet } from "../../src/base/interval-set.ts";
import { readMapfile } from "../../src/devices/mapfile.ts";
import { bytesIn } from "../devices/support/disks.ts";
import { ask } from "./in-process.ts";
import { scratchFolder } from "./scratch.ts";

const MOST_ROUNDS = 25;

/** A disk with sectors that fail, and its copy, which does not exist at first. */
export class Rescue {
  bad = new IntervalSet();
  tried = new IntervalSet();

  constructor(disk) {
    const folder = scratchFolder();
    Object.assign(this, { disk, copy: join(folder, "copy.img"), map: join(folder, "copy.map") });
  }

  get words() {
    return ["--mapfile", `${this.copy}=${this.map}`, this.copy];
  }

  /** Does what ddrescue does with a domain mapfile, and says whether that listed anything. */
  read(domainText) {
    writeFileSync(`${this.map}.domain`, domainText);
    const domain = readMapfile(`${this.map}.domain`).rescued;
    const { size } = statSync(this.disk);
    if (!existsSync(this.copy)) writeFileSync(this.copy, "");
    for (const [start, end] of domain) {
      expect(this.tried.overlaps(start, end), `${start} is asked for again`).toBe(false);
      this.tried.add(start, end);
      for (const [from, to] of this.bad.gapsWithin(start, end)) {
        writeAt(this.copy, from, bytesIn(this.disk, from, to - from));
      }
    }
    const rescued = this.tried.minus(this.bad);
    const blocks = [
      ...Array.from(rescued, (range) => [...range, "+"]),
      ...Array.from(this.tried.minus(rescued), (range) => [...range, "-"]),
      ...Array.from(this.tried.gapsWithin(0, size), (range) => [...range, "?"]),
    ].sort(([a], [b]) => a - b);
    const lines = blocks.map(([start, end, status]) => `${start} ${end - start} ${status}`);
    writeFileSync(this.map, ["0 + 1", ...lines].join("\n"));
    return !domain.isEmpty;
  }
}

/** Goes on until no disk has anything left to give. Returns the last answer, and the rounds it took. */
export async function converge(rescues, ...flags) {
  const words = [...flags, ...rescues.flatMap((each) => each.words)];
  for (let rounds = 0; rounds < MOST_ROUNDS; rounds++) {
    let [isGoing, answer] = [false, undefined];
    for (const rescue of rescues) {
      answer = await ask("inspect-internal rescue-map --device", rescue.copy, words);
      if (answer.status === 2) return { ...answer, rounds };
      isGoing = rescue.read(answer.stdout) || isGoing;
    }
    if (!isGoing) return { ...answer, rounds };
  }
  throw new Error("the loop does not end");
}
