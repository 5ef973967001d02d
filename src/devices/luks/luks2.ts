/** LUKS2 has two headers, each a binary part and JSON under one checksum. */
import { createHash } from "node:crypto";
import { sameBytes } from "../../base/bytes.ts";
import { KIB } from "../../base/numbers.ts";
import { displayName } from "../../base/wording.ts";
import { bytes, layout } from "../../ondisk/layout.ts";
import { be64, text } from "../container/fields.ts";
import { bytesAt, structureAt, type Layer } from "../container/layer.ts";
import type { Device } from "../device.ts";
import { UnfinishedReencryption, type Kdf, type KeySlot, type LuksHeader } from "./header.ts";
import { hashSize } from "./key-derivation.ts";
import { HEADER_SIZES } from "./signature.ts";

export const luks2Header = layout({
  magicAndVersion: bytes(8),
  size: be64,
  sequence: be64,
  label: text(48),
  checksumHash: text(32),
  salt: bytes(64),
  uuid: text(40),
  subsystem: text(48),
  offset: be64,
  padding: bytes(184),
  checksum: bytes(64),
});

const JSON_START = 4 * KIB;
const MAX_KEY_SLOTS = 32;
const SECTOR_SIZES = [512, 1024, 2048, 4096];

interface Copy {
  readonly offset: number;
  readonly sequence: number;
  readonly uuid: string;
  readonly json: string;
}

export function readLuks2(layer: Layer): LuksHeader {
  const copies = [0, ...HEADER_SIZES].flatMap((offset) => soundCopy(layer.source, offset) ?? []);
  const [first] = copies;
  if (!first) {
    throw layer.damaged("neither header passes its checksum; give a backup with --header");
  }
  if (first.offset > 0) layer.warn("has lost its first header; going on with the second");
  // A header with another UUID is left from an earlier volume.
  const { json } = copies
    .filter((copy) => copy.uuid === first.uuid)
    .reduce((newest, copy) => (copy.sequence > newest.sequence ? copy : newest));
  return { layer, ...interpret(Section.parse(layer, json), layer) };
}

function soundCopy(device: Device, offset: number): Copy | undefined {
  const fields = structureAt(device, offset, luks2Header);
  if (fields?.offset !== offset || !HEADER_SIZES.includes(fields.size)) return undefined;
  const whole = hashSize(fields.checksumHash) && bytesAt(device, offset, fields.size);
  if (!whole) return undefined;
  whole.fill(0, luks2Header.checksum.start, luks2Header.byteLength);
  const checksum = createHash(fields.checksumHash).update(whole).digest();
  if (!sameBytes(checksum, fields.checksum.subarray(0, checksum.length))) return undefined;
  const json = whole.toString("utf8", JSON_START).split("\0", 1)[0]!;
  return { offset, sequence: fields.sequence, uuid: fields.uuid, json };
}

function interpret(root: Section, layer: Layer): Omit<LuksHeader, "layer"> {
  const unsupported = (what: string): Error =>
    layer.error(`uses ${displayName(what)}, which btrfs-doctor does not read`);
  const needs = root.section("config").section("requirements").list("mandatory");
  if (needs.some((need) => need.includes("reencrypt"))) throw new UnfinishedReencryption(layer);
  if (needs.length > 0) throw unsupported(`the feature ${needs[0]}`);

  const segments = root.section("segments").sections();
  layer.require(segments.length === 1, `it has ${segments.length} data segments`);
  const segment = segments[0]!;
  if (segment.text("type") !== "crypt") throw unsupported(`a ${segment.text("type")} segment`);
  if (segment.has("integrity")) throw unsupported("dm-integrity");
  const sectorSize = segment.count("sector_size");
  layer.require(SECTOR_SIZES.includes(sectorSize), `its sectors have ${sectorSize} bytes`);

  const digests = root.section("digests").sections();
  const digest = digests.find((each) => each.list("segments").includes(segment.name));
  if (!digest) throw layer.damaged("its data has no digest");
  const bound = digest.list("keyslots");
  const slots = root.section("keyslots").sections();
  layer.require(slots.length <= MAX_KEY_SLOTS, `it has ${slots.length} key slots`);

  function kdfOf(kdf: Section): Kdf {
    const [type, salt] = [kdf.text("type"), kdf.bytes("salt")];
    if (type === "pbkdf2") {
      return { type, salt, hash: kdf.text("hash"), iterations: kdf.count("iterations") };
    }
    if (type !== "argon2i" && type !== "argon2id") throw unsupported(`the derivation ${type}`);
    const [passes, kibibytes, lanes] = [kdf.count("time"), kdf.count("memory"), kdf.count("cpus")];
    return { type, salt, passes, kibibytes, lanes };
  }

  function keySlotOf(slot: Section): KeySlot {
    const [area, splitter] = [slot.section("area"), slot.section("af")];
    return {
      id: slot.name,
      kdf: kdfOf(slot.section("kdf")),
      volumeKeySize: slot.count("key_size"),
      area: {
        offset: area.count("offset"),
        cipher: area.text("encryption"),
        keySize: area.count("key_size"),
      },
      stripes: splitter.count("stripes"),
      stripeHash: splitter.text("hash"),
    };
  }

  return {
    segment: {
      cipher: segment.text("encryption"),
      offset: segment.count("offset"),
      size: segment.text("size") === "dynamic" ? Infinity : segment.count("size"),
      sectorSize,
      firstIv: segment.count("iv_tweak"),
    },
    keySlots: slots.filter(({ name }) => bound.includes(name)).map(keySlotOf),
    digest: { kdf: kdfOf(digest), value: digest.bytes("digest") },
  };
}

/** An object of the untrusted JSON. One that is absent is empty. */
class Section {
  private readonly members: ReadonlyMap<string, unknown>;

  private constructor(
    private readonly layer: Layer,
    readonly name: string,
    value: unknown,
  ) {
    this.members = new Map(typeof value === "object" && value ? Object.entries(value) : []);
  }

  static parse(layer: Layer, json: string): Section {
    try {
      return new Section(layer, "", JSON.parse(json));
    } catch {
      throw layer.damaged("its metadata is no JSON");
    }
  }

  has(name: string): boolean {
    return this.members.has(name);
  }

  section(name: string): Section {
    return new Section(this.layer, name, this.members.get(name));
  }

  sections(): Section[] {
    return [...this.members.keys()].map((name) => this.section(name));
  }

  list(name: string): string[] {
    const value = this.members.get(name);
    return Array.isArray(value) ? value.filter((each) => typeof each === "string") : [];
  }

  text(name: string): string {
    const value = this.members.get(name);
    if (typeof value !== "string") throw this.invalid(name);
    return value;
  }

  bytes(name: string): Buffer {
    return Buffer.from(this.text(name), "base64");
  }

  /** Those that may need 64 bits are strings of digits. */
  count(name: string): number {
    const value = this.members.get(name);
    const count = typeof value === "string" && /^\d+$/.test(value) ? Number(value) : value;
    if (typeof count === "number" && Number.isSafeInteger(count) && count >= 0) return count;
    throw this.invalid(name);
  }

  private invalid(name: string): Error {
    return this.layer.damaged(`its metadata lacks a valid "${name}"`);
  }
}
