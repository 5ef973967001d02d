import type { Task } from "../../base/task.ts";
import { displayName } from "../../base/wording.ts";
import { hasMagic, Layer, type Warn } from "../container/layer.ts";
import type { Device } from "../device.ts";
import { CIPHERS } from "./ciphers.ts";
import { decryptedDevice } from "./decrypted-device.ts";
import { UnfinishedReencryption, WrongPassphrase, type LuksHeader } from "./header.ts";
import { KeySlots } from "./key-slots.ts";
import { readLuks1 } from "./luks1.ts";
import { readLuks2 } from "./luks2.ts";
import { hasSecondHeader, LUKS_MAGIC, REENCRYPTING_MAGIC } from "./signature.ts";

/** Shows the plaintext of a device that was encrypted under one header. */
export type Decryption = (source: Device) => Device;

const NEWLINE = 0x0a;

/** A header that has been read, and that the right passphrase would open. */
export class LuksLock {
  readonly header: LuksHeader;
  private readonly keySlots: KeySlots;

  /** `opener` is the cryptsetup command that takes what is not supported here. */
  constructor(holder: Device, opener: string, warn: Warn) {
    this.header = readHeader(new Layer("LUKS volume", holder, warn));
    const { layer, segment } = this.header;
    if (!CIPHERS.has(segment.cipher)) {
      const cipher = `the cipher ${displayName(segment.cipher)}, which is not supported`;
      throw layer.error(`uses ${cipher}; give /dev/mapper/plain after: ${opener}`);
    }
    this.keySlots = new KeySlots(this.header);
  }

  async open(passphrases: readonly Uint8Array[], task: Task): Promise<Decryption> {
    for (const passphrase of passphrases) {
      const key = await this.keySlots.open(passphrase, task);
      if (key) return (source) => decryptedDevice(source, this.header.segment, key);
    }
    const newline = passphrases.some((each) => each.at(-1) === NEWLINE)
      ? "the newline at the end of a key file counts as part of it"
      : undefined;
    throw new WrongPassphrase(this.header.layer, this.keySlots.excuse ?? newline);
  }
}

function readHeader(layer: Layer): LuksHeader {
  const { source } = layer;
  if (hasMagic(source, 0, REENCRYPTING_MAGIC)) throw new UnfinishedReencryption(layer);
  const isVersion = (version: string): boolean => hasMagic(source, 0, `${LUKS_MAGIC}\0${version}`);
  if (isVersion("\x01")) return readLuks1(layer);
  if (isVersion("\x02") || hasSecondHeader(source)) return readLuks2(layer);
  throw layer.damaged("its header is of no known version; give a backup with --header");
}
