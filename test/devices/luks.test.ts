import { createCipheriv } from "node:crypto";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test, vi } from "vitest";
import { Random, writeAt } from "../../images/content.ts";
import * as packages from "../../src/base/load-package.ts";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { Task } from "../../src/base/task.ts";
import { windowOn } from "../../src/devices/container/window.ts";
import { CIPHERS } from "../../src/devices/luks/ciphers.ts";
import { derive } from "../../src/devices/luks/key-derivation.ts";
import { toolTest } from "../support/oracles.ts";
import { scratchFolder } from "../support/scratch.ts";
import {
  disk,
  expectContent,
  fileOf,
  find,
  partition,
  refusal,
  superblock,
  volume,
} from "./support/disks.ts";
import {
  CHEAP,
  cryptsetup,
  cryptsetupTest,
  DATA_OFFSET,
  editMetadata,
  encrypt,
  KEY,
  luks2,
  luksDisk,
} from "./support/luks.ts";
import { lvmTest, volumeGroup } from "./support/lvm.ts";
import { dealOut, member } from "./support/md.ts";

const content = volume({ size: 512 * KIB });
const locked = luks2(content);
const keys = [KEY];
const ARGON = "--pbkdf-force-iterations 4 --pbkdf-memory 256";
const sfdiskTest = toolTest(["sfdisk"]);

function asking(answer = KEY) {
  return { askPassphrase: vi.fn(async () => answer) };
}

cryptsetupTest.for([
  ["luks1", CHEAP],
  ["luks1", `${CHEAP} --cipher aes-cbc-essiv:sha256 --key-size 128 --hash sha1`],
  ["luks2", `${CHEAP} --hash sha512 --key-size 256 --sector-size 1024 --key-slot 7`],
  ["luks2", `${CHEAP} --cipher aes-cbc-essiv:sha256 --key-size 256 --sector-size 4096`],
  ["luks2", `${ARGON} --pbkdf argon2i --sector-size 2048 --hash ripemd160`],
  ["luks2", `${ARGON} --pbkdf argon2id --sector-size 4096 --luks2-metadata-size 64k`],
])("cryptsetup's %s with %s is read", async ([type, settings]) => {
  const { device, notice } = await find(encrypt(content, settings, type), { keys });
  expect(notice).toMatch(/: LUKS$/);
  expectContent(device, content);
});

cryptsetupTest("any key slot opens, with a cipher of its own, and with an empty key", async () => {
  const path = encrypt(content, CHEAP);
  const binary = Buffer.from("a\0b\n\xff\n", "latin1");
  const own = "--keyslot-cipher aes-cbc-essiv:sha256 --keyslot-key-size 256";
  cryptsetup(`luksAddKey ${CHEAP} --key-slot 31 ${own}`, path, fileOf(binary));
  expectContent((await find(path, { keys: [binary] })).device, content);
  const empty = Buffer.alloc(0);
  expectContent(
    (await find(fileOf(luks2(content, { passphrase: empty })), { keys: [empty] })).device,
    content,
  );
});

cryptsetupTest.for(["luks1", "luks2"])("a detached %s header is used", async (type) => {
  const header = join(scratchFolder(), "header");
  const path = encrypt(content, `${CHEAP} --header ${header}`, type);
  expectContent((await find(path, { keys, headers: [header] })).device, content);
  expect(await refusal(header, { keys })).toMatch(/a header and no data; give it with --header/);
});

cryptsetupTest(
  "an unfinished reencryption is refused, and no passphrase is asked for",
  async () => {
    const path = cryptsetup(
      `reencrypt --init-only --force-offline-reencrypt ${CHEAP}`,
      encrypt(content, CHEAP),
    );
    const options = asking();
    expect(await refusal(path, options)).toMatch(/^[^\n]*in the middle of a reencryption[^\n]*$/);
    expect(options.askPassphrase).not.toHaveBeenCalled();
    const old = disk(MIB, { 0: Buffer.from("LUKS\xde\xad\0\x01", "latin1") });
    expect(await refusal(old)).toMatch(/reencryption/);
  },
);

test("XTS agrees with OpenSSL where sector numbers pass 32 bits", () => {
  const random = new Random("xts");
  const [key, plain] = [random.noise(64), random.noise(4096)];
  const first = 2 ** 32 - 8;
  const sectors = Buffer.concat(
    [first, first + 8].map((number) => {
      const iv = Buffer.alloc(16);
      iv.writeBigUInt64LE(BigInt(number));
      return createCipheriv("aes-256-xts", key, iv).update(plain);
    }),
  );
  CIPHERS.get("aes-xts-plain64").withKey(key, 4096)(sectors, first);
  expect(sectors.equals(Buffer.concat([plain, plain]))).toBe(true);
});

test.for(["argon2i", "argon2id"])("%s gives the same without the native package", async (type) => {
  const kdf = { type, salt: Buffer.alloc(32, 1), passes: 4, kibibytes: 64, lanes: 4 };
  const native = await derive(kdf, KEY, 64);
  const load = vi.spyOn(packages, "loadOptionalPackage").mockReturnValue(undefined);
  expect([...(await derive(kdf, KEY, 64))]).toEqual([...native]);
  expect(load).toHaveBeenCalled();
});

test("neither a hole nor a place in the file shows through the cipher", async () => {
  const { device } = await find(disk(8 * MIB, { 0: locked }), { keys });
  expect(device.holeAt?.(4 * MIB) ?? 0).toBe(0);
  expect(device.placeOf?.(0, 4 * KIB)).toBeUndefined();
});

test("the second header stands in for the first, and the newer of the two counts", async () => {
  const path = fileOf(locked);
  writeAt(path, 0, Buffer.alloc(16 * KIB));
  const { device, warnings } = await find(path, { keys });
  expectContent(device, content);
  expect(warnings).toEqual([expect.stringContaining("lost its first header")]);

  const erased = editMetadata(fileOf(locked), (metadata) => (metadata.keyslots = {}), true);
  expect(await refusal(erased, { keys })).toMatch(/all its key slots are erased/);
});

test("each header backup finds its device, whatever has been written over the start", async () => {
  const parts = [1, 2].map((devid) => volume({ size: 512 * KIB, devid, deviceCount: 2 }));
  const volumes = parts.map((part, index) => luks2(part, { seed: `key ${index}` }));
  const headers = volumes.map((each) => fileOf(each.subarray(0, DATA_OFFSET))).reverse();
  const paths = volumes.map((each) => fileOf(each));
  writeAt(paths[0], 0, Buffer.alloc(DATA_OFFSET, "XFSB"));
  writeAt(paths[1], 32 * KIB, Buffer.alloc(512));
  const { devices } = await find(paths, { keys, headers });
  devices.forEach((device, index) => expectContent(device, parts[index]));
  expect(await refusal(fileOf(content), { keys, headers: [headers[0]] })).toMatch(/fits none/);
  expect(await refusal(paths, { keys, headers: [fileOf(content)] })).toMatch(/is no LUKS header/);
});

test("a header goes with the only device, also where that shows no superblock", async () => {
  const wiped = Buffer.alloc(20 * MIB);
  const bytes = luks2(wiped.subarray(0, 128 * KIB));
  const path = disk(wiped.length, { [DATA_OFFSET]: bytes.subarray(DATA_OFFSET) });
  const { device, warnings } = await find(path, { keys, headers: [fileOf(bytes)] });
  expectContent(device, wiped.subarray(0, 128 * KIB));
  expect(warnings).toEqual([expect.stringContaining("shows no superblock")]);
});

test.for(["1.2", "1.0"])(
  "LUKS lies above or below md %s, and is asked for once",
  async (format) => {
    const mirror = (bytes) => [0, 1].map((role) => member(bytes, { format, level: 1, role }));
    const striped = dealOut(content, 0, 0).map((area, role) =>
      member(area, { format, level: 0, role }),
    );
    for (const disks of [mirror(locked), striped.map((each) => luks2(each))]) {
      const options = asking();
      const { devices } = await find(
        disks.map((each) => fileOf(each)),
        options,
      );
      expect(devices).toHaveLength(1);
      expectContent(devices[0], content);
      expect(devices[0].placement.cryptsetup).toMatch(/^cryptsetup open /);
      expect(options.askPassphrase).toHaveBeenCalledOnce();
    }
  },
);

test("a mirror below the cipher can be asked for its other copy", async () => {
  const halves = [Buffer.from(locked).fill(0, DATA_OFFSET + 100 * KIB), locked];
  const paths = halves.map((half, role) => fileOf(member(half, { level: 1, role })));
  const { device } = await find(paths, { keys });
  const piece = Buffer.alloc(1000);
  expect([device.alternatives, device.read(piece, 110_000, 1)]).toEqual([1, undefined]);
  expect(piece.equals(content.subarray(110_000, 111_000))).toBe(true);
});

sfdiskTest("beside a plain btrfs, no passphrase is asked for unless LUKS is meant", async () => {
  const plain = volume({ id: 2, size: 512 * KIB });
  const path = partition(disk(4 * MIB, { [MIB]: plain, [2 * MIB]: locked }), "gpt", [
    "2048,1024",
    "4096,2048",
  ]);
  const options = asking();
  const { device, warnings } = await find(path, options);
  expectContent(device, plain);
  expect(warnings).toEqual([expect.stringMatching(/partition 2 .* left locked/)]);
  expect(options.askPassphrase).not.toHaveBeenCalled();

  for (const choice of [{ partitions: ["2"] }, { fsid: "01".repeat(16) }, { offsets: [2 * MIB] }]) {
    expectContent((await find(path, { ...options, ...choice })).device, content);
  }
  expect(await refusal(path, { keys })).toMatch(/there are 2 btrfs filesystems/);
  expect(await refusal(path, { keys: [Buffer.from("no")] })).toMatch(/wrong passphrase/);
});

sfdiskTest("a partition that luksFormat of the whole disk has buried is found", async () => {
  const mirror = superblock({ bytenr: 64 * MIB, size: 66 * MIB });
  const path = partition(disk(70 * MIB, { [65 * MIB]: mirror }), "gpt", ["2048,"]);
  writeAt(path, 0, locked);
  const { device, notice } = await find(path);
  expect(notice).toMatch(/former partition 1/);
  expect(device.accidents.map(({ claim }) => claim.name)).toEqual(["luks"]);
  expectContent((await find(path, { keys })).device, content);
});

test("with no partition table left, the search finds LUKS", async () => {
  const { device, notice } = await find(disk(4 * MIB, { [MIB]: locked }), asking());
  expect(notice).toMatch(/found at byte 1048576.*LUKS/);
  expectContent(device, content);
});

lvmTest("LUKS lies above or below LVM", async () => {
  const holding = (bytes) => {
    const [path] = volumeGroup([disk(3 * MIB)], ["lvcreate -l 1 -n data vg"]);
    writeAt(path, MIB, bytes);
    return path;
  };
  for (const path of [holding(locked), luksDisk(holding(content))]) {
    const { device } = await find(path, { ...asking(), partitions: ["vg/data"] });
    // The zeros before the superblock are not encrypted on a sparse disk.
    expectContent(windowOn(device, 64 * KIB, 128 * KIB), content.subarray(64 * KIB, 192 * KIB));
  }
});

test("a wrong or missing passphrase gets one line", async () => {
  const path = fileOf(locked);
  const opening = `${path}: the LUKS volume`;
  expect(await refusal(path, asking(Buffer.from("secret")))).toBe(
    `${opening} stays locked: wrong passphrase or key file`,
  );
  expect(await refusal(path, { keys: [Buffer.from(`${KEY}\n`)] })).toMatch(
    /the newline at the end/,
  );
  expect(await refusal(path)).toMatch(/^[^\n]*needs its passphrase[^\n]*--key-file$/);
});

const slot = (change) => (metadata) => change(metadata.keyslots[0]);
const argon = (costs) =>
  slot(({ kdf }) =>
    Object.assign(kdf, { type: "argon2id", time: 4, memory: 64, cpus: 1, ...costs }),
  );

test.for([
  [
    /the cipher serpent-xts-plain64.*cryptsetup open --readonly/,
    ({ segments }) => (segments[0].encryption = "serpent-xts-plain64"),
  ],
  [/dm-integrity/, ({ segments }) => (segments[0].integrity = {})],
  [/the feature opal/, ({ config }) => (config.requirements = { mandatory: ["opal"] })],
  [/the hash stribog512/, slot(({ af }) => (af.hash = "stribog512"))],
  [/4,294,967,295 iterations/, slot(({ kdf }) => (kdf.iterations = 2 ** 32 - 1))],
  [/digest asks for 2,000,000,000 iterations/, ({ digests }) => (digests[0].iterations = 2e9)],
  [/over 1.0 TiB of memory/, argon({ memory: 2 ** 30 })],
  [/1,000,000 passes/, argon({ time: 1e6, memory: 2 ** 20 })],
  [/impossible Argon2/, argon({ cpus: 1e6 })],
  [/1000000000 stripes/, slot(({ af }) => (af.stripes = 1e9))],
  [/impossible key size/, slot((each) => (each.key_size = 1e9))],
  [/digest has 0 bytes/, ({ digests }) => (digests[0].digest = "")],
])("%s is refused before a passphrase is asked for", async ([message, change]) => {
  const options = asking();
  const line = await refusal(editMetadata(fileOf(locked), change), options);
  expect(line).toMatch(message);
  expect(line).not.toContain("\n");
  expect(options.askPassphrase).not.toHaveBeenCalled();
});

test("costly slots do not keep a sound one from opening", async () => {
  const path = editMetadata(fileOf(locked), ({ keyslots, digests }) => {
    const sound = keyslots[0];
    keyslots[0] = { ...sound, kdf: { ...sound.kdf, iterations: 4e9 } };
    keyslots[1] = { ...sound, kdf: { ...sound.kdf, iterations: 9e7 } };
    keyslots[2] = sound;
    digests[0].keyslots = ["0", "1", "2"];
  });
  expectContent((await find(path, { keys })).device, content);
});

test("unlocking can be cancelled", async () => {
  const stop = new AbortController();
  const onProgress = ({ stage }) => stage.includes("key slots") && stop.abort(new Error("stopped"));
  const task = new Task({ signal: stop.signal, onProgress });
  await expect(find(fileOf(locked), { keys }, task)).rejects.toThrow("stopped");
});

test("a compressed image inside LUKS is not unpacked to a temporary file", async () => {
  const path = fileOf(luks2(Buffer.concat([gzipSync(content)], 512 * KIB)));
  expect(await refusal(path, { keys })).toMatch(/plaintext in a temporary file/);
  const packed = fileOf(gzipSync(locked));
  expectContent((await find(packed, { keys })).device, content);
});
