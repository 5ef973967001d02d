import { bytes, layout } from "../../ondisk/layout.ts";
import { be32, text } from "../container/fields.ts";
import { SECTOR, type Layer } from "../container/layer.ts";
import type { KeySlot, LuksHeader } from "./header.ts";

export const luks1Header = layout({
  magicAndVersion: bytes(8),
  cipherName: text(32),
  cipherMode: text(32),
  hash: text(32),
  payloadSector: be32,
  keySize: be32,
  digest: bytes(20),
  digestSalt: bytes(32),
  digestIterations: be32,
  uuid: text(40),
});

/** Eight follow the header. */
export const luks1KeySlot = layout({
  state: be32,
  iterations: be32,
  salt: bytes(32),
  sector: be32,
  stripes: be32,
});

const KEY_SLOTS = 8;
const DISABLED = 0x0000dead;

export function readLuks1(layer: Layer): LuksHeader {
  const fields = layer.structure(0, luks1Header, "its header");
  const { keySize } = fields;
  const hash = fields.hash.toLowerCase();
  const cipher = `${fields.cipherName}-${fields.cipherMode}`;
  const keySlots: KeySlot[] = [];
  for (let index = 0; index < KEY_SLOTS; index++) {
    const at = luks1Header.byteLength + index * luks1KeySlot.byteLength;
    const slot = layer.structure(at, luks1KeySlot, "its header");
    // A slot whose state is damaged may still open.
    if (slot.state === DISABLED) continue;
    keySlots.push({
      id: String(index),
      kdf: { type: "pbkdf2", salt: slot.salt, hash, iterations: slot.iterations },
      volumeKeySize: keySize,
      area: { offset: slot.sector * SECTOR, cipher, keySize },
      stripes: slot.stripes,
      stripeHash: hash,
    });
  }
  const offset = fields.payloadSector * SECTOR;
  return {
    layer,
    segment: { cipher, offset, size: Infinity, sectorSize: SECTOR, firstIv: 0 },
    keySlots,
    digest: {
      kdf: { type: "pbkdf2", salt: fields.digestSalt, hash, iterations: fields.digestIterations },
      value: fields.digest,
    },
  };
}
