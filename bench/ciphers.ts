/** How fast a LUKS volume is read from the page cache, by the processor time of all threads. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Random } from "../images/content.ts";
import { withScratchFolder } from "../images/kernel.ts";
import { MIB } from "../src/base/numbers.ts";
import { FileDevice } from "../src/devices/host/file-device.ts";
import { decryptedDevice } from "../src/devices/luks/decrypted-device.ts";
import { TMPFS } from "./measure.ts";

const FILE_SIZE = 128 * MIB;
const PASSES = 8;

export function megabytesPerSecond(cipher: string, keySize: number, sectorSize: number): number {
  return withScratchFolder((folder) => {
    const random = new Random(cipher);
    const path = join(folder, "ciphertext");
    writeFileSync(path, random.noise(FILE_SIZE));
    const file = FileDevice.open(path);
    const segment = { cipher, sectorSize, offset: 0, size: Infinity, firstIv: 0 };
    const device = decryptedDevice(file, segment, random.noise(keySize));
    const piece = new Uint8Array(MIB);
    const start = process.cpuUsage();
    for (let done = 0; done < PASSES * FILE_SIZE; done += piece.length) {
      if (device.read(piece, done % FILE_SIZE)) throw new Error(`Cannot read ${path}`);
    }
    const { user, system } = process.cpuUsage(start);
    file.close();
    return (PASSES * FILE_SIZE) / (user + system);
  }, TMPFS);
}
