import { expect } from "vitest";
import { Random, writeAt } from "../../../images/content.ts";
import { KIB } from "../../../src/base/numbers.ts";
import { StartError } from "../../../src/base/start-error.ts";
import { Task } from "../../../src/base/task.ts";
import { findDevices } from "../../../src/devices/discovery/find-devices.ts";
import { examiner } from "../../../src/files/examiner.ts";
import { bytesIn, volume } from "./disks.ts";
import { KEY } from "./luks.ts";

export const ROUNDS = Number(process.env.FUZZ_ROUNDS ?? 24);
const PATIENCE_MS = 20_000;
export const options = { timeout: 120_000 + 100 * ROUNDS };
export const content = volume({ size: 768 * KIB });

/** Opens and reads. Gives what came of it; anything but a refusal with a message is thrown. */
export async function outcomeOf(paths, choice) {
  const task = new Task({ signal: AbortSignal.timeout(PATIENCE_MS) });
  let outcome = "opened";
  try {
    for (const device of await findDevices(
      paths,
      { ...choice, keys: [KEY], examiner, onWarning: () => (outcome = "warned") },
      task,
    )) {
      const piece = Buffer.alloc(200 * KIB);
      for (const offset of [0, 1, 2, 3].map((index) => index * piece.length)) {
        device.read(piece, offset);
        device.read(piece, device.size - piece.length - offset);
        device.readLogical?.(piece.subarray(0, 16 * KIB), 30_408_704 + offset);
      }
      if (device.accidents.length > 0) {
        outcome = device.accidents.map(({ problem }) => problem.id).join();
      }
      device.holeAt?.(0);
      device.close();
    }
    return outcome;
  } catch (error) {
    if (!(error instanceof StartError)) throw error;
    return "refused";
  }
}

function scramble(bytes, random) {
  for (let count = random.between(1, 4); count > 0; count--) {
    const at = random.between(0, bytes.length - 1);
    const word = at - (at % 4);
    const end = Math.min(bytes.length, word + 4 * random.between(1, 2));
    const kind = random.between(0, 3);
    if (kind === 0) bytes[at] ^= 1 << random.between(0, 7);
    else if (kind === 1) bytes[at] = random.between(0, 255);
    else bytes.fill(kind === 2 ? 0 : 0xff, word, end);
  }
  return bytes;
}

/** Damages `[offset, length]` places of the first file. `reseal` gets the damage past checksums. */
export async function fuzz(name, paths, places, reseal = () => {}, choice = {}) {
  const random = new Random(name);
  const outcomes = new Set([await outcomeOf(paths, choice)]);
  expect([...outcomes].join()).not.toMatch(/warned|refused/);
  for (let round = 0; round < ROUNDS; round++) {
    const [offset, length] = places[round % places.length];
    const original = bytesIn(paths[0], offset, length);
    writeAt(paths[0], offset, scramble(Buffer.from(original), random));
    reseal();
    outcomes.add(await outcomeOf(paths, choice));
    writeAt(paths[0], offset, original);
    reseal();
  }
  expect(outcomes.size, "some damage must be noticed").toBeGreaterThan(1);
}
