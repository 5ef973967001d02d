/** What LUKS1 and LUKS2 both say, each in its own way. */
import { LayerError, type Layer } from "../container/layer.ts";

export interface LuksHeader {
  /** On the device or the file that holds the header and its key slots. */
  readonly layer: Layer;
  readonly segment: Segment;
  /** Those that hold the key of the segment. */
  readonly keySlots: readonly KeySlot[];
  /** Tells the right volume key: its derivation gives `value`. */
  readonly digest: { readonly kdf: Kdf; readonly value: Uint8Array };
}

/** The encrypted data. */
export interface Segment {
  readonly cipher: string;
  readonly offset: number;
  /** Infinity if it ends where the device does. */
  readonly size: number;
  readonly sectorSize: number;
  readonly firstIv: number;
}

/** The volume key, spread over stripes and encrypted with a key that comes from a passphrase. */
export interface KeySlot {
  readonly id: string;
  readonly kdf: Kdf;
  readonly volumeKeySize: number;
  readonly area: { readonly offset: number; readonly cipher: string; readonly keySize: number };
  readonly stripes: number;
  readonly stripeHash: string;
}

export type Kdf = Pbkdf2 | Argon2;

export interface Pbkdf2 {
  readonly type: "pbkdf2";
  readonly salt: Uint8Array;
  readonly hash: string;
  readonly iterations: number;
}

export interface Argon2 {
  readonly type: "argon2i" | "argon2id";
  readonly salt: Uint8Array;
  readonly passes: number;
  readonly kibibytes: number;
  readonly lanes: number;
}

/** Part of the data has one key and part another, or none, so no reading of it is right. */
export class UnfinishedReencryption extends LayerError {
  constructor(layer: Layer) {
    const advice = "finish it with cryptsetup reencrypt, on a copy if the disk is failing";
    super(layer.error(`is in the middle of a reencryption; ${advice}`).message);
  }
}

export class WrongPassphrase extends LayerError {
  constructor(layer: Layer, hint: string | undefined) {
    const complaint = "stays locked: wrong passphrase or key file";
    super(layer.error(hint ? `${complaint} (${hint})` : complaint).message);
  }
}
