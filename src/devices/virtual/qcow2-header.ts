import { KIB, roundUp } from "../../base/numbers.ts";
import { shellWord } from "../../base/wording.ts";
import { layout, u8 } from "../../ondisk/layout.ts";
import { be32, be64, text } from "../container/fields.ts";
import type { Layer } from "../container/layer.ts";

const MIN_CLUSTER_BITS = 9;
const MAX_CLUSTER_BITS = 21;
const MIN_SUBDIVIDED_CLUSTER_SIZE = 16 * KIB;
const MAX_NAME_LENGTH = 1023;
const VERSION_2_HEADER_SIZE = 72;

const Feature = { CORRUPT: 2, DATA_FILE: 4, COMPRESSION_TYPE: 8, SUBCLUSTERS: 16, UNKNOWN: 32 };
const Extension = { END: 0, BACKING_FORMAT: 0xe2792aca, DATA_FILE: 0x44415441 };
const COMPRESSION_TYPES = ["zlib", "zstd"] as const;

export const qcow2Header = layout({
  magic: text(4),
  version: be32,
  backingNameOffset: be64,
  backingNameLength: be32,
  clusterBits: be32,
  size: be64,
  encryption: be32,
  l1Count: be32,
  l1Offset: be64,
  refcountOffset: be64,
  refcountClusters: be32,
  snapshotCount: be32,
  snapshotsOffset: be64,
  // Version 2 ends here.
  incompatibleFeatures: be64,
  compatibleFeatures: be64,
  autoclearFeatures: be64,
  refcountOrder: be32,
  headerSize: be32,
  compressionType: u8,
});

const extensionHeader = layout({ type: be32, length: be32 });

export interface Qcow2Header {
  readonly size: number;
  readonly clusterBits: number;
  readonly l1Offset: number;
  readonly l1Count: number;
  readonly snapshotCount: number;
  readonly snapshotsOffset: number;
  readonly hasSubclusters: boolean;
  readonly compression: (typeof COMPRESSION_TYPES)[number];
  readonly backingFile: string | undefined;
  readonly backingFormat: string | undefined;
  /** Set if the clusters lie in another file than the tables. */
  readonly dataFile: string | undefined;
}

export function readQcow2Header(layer: Layer): Qcow2Header {
  const header = layer.structure(0, qcow2Header, "its header");
  const { version, clusterBits } = header;
  if (version !== 2 && version !== 3) {
    throw layer.error(`has version ${version}, and only 2 and 3 can be read`);
  }
  layer.require(
    clusterBits >= MIN_CLUSTER_BITS && clusterBits <= MAX_CLUSTER_BITS,
    `it claims clusters of 2^${clusterBits} bytes`,
  );
  if (header.encryption !== 0) throw encryptionError(layer);

  const features = version === 2 ? 0 : header.incompatibleFeatures;
  if (features >= Feature.UNKNOWN) throw layer.error("uses an unknown feature");
  if (features & Feature.CORRUPT) layer.warn("is marked as corrupt; reading it all the same");
  const compression =
    COMPRESSION_TYPES[features & Feature.COMPRESSION_TYPE ? header.compressionType : 0];
  if (!compression) throw layer.error("uses an unknown compression");
  const hasSubclusters = (features & Feature.SUBCLUSTERS) !== 0;
  layer.require(
    !hasSubclusters || 2 ** clusterBits >= MIN_SUBDIVIDED_CLUSTER_SIZE,
    "its clusters are too small to have subclusters",
  );

  // Old images put the backing file's name right after the header, where extensions would be.
  const extensions = readExtensions(
    layer,
    version === 2 ? VERSION_2_HEADER_SIZE : header.headerSize,
    Math.min(2 ** clusterBits, header.backingNameOffset || Infinity),
  );
  const dataFile = features & Feature.DATA_FILE ? extensions.get(Extension.DATA_FILE) : undefined;
  layer.require(!(features & Feature.DATA_FILE) || !!dataFile, "it does not name its data file");
  return {
    ...header,
    hasSubclusters,
    compression,
    dataFile,
    backingFormat: extensions.get(Extension.BACKING_FORMAT),
    backingFile: header.backingNameOffset
      ? readName(layer, header.backingNameOffset, header.backingNameLength)
      : undefined,
  };
}

/** Those that hold a name, by type. */
function readExtensions(layer: Layer, start: number, end: number): Map<number, string> {
  const names = new Map<number, string>();
  for (let at = start; at + extensionHeader.byteLength <= end;) {
    const { type, length } = layer.structure(at, extensionHeader, "a header extension");
    if (type === Extension.END) break;
    at += extensionHeader.byteLength;
    if (type === Extension.BACKING_FORMAT || type === Extension.DATA_FILE) {
      names.set(type, readName(layer, at, length));
    }
    at += roundUp(length, extensionHeader.byteLength);
  }
  return names;
}

function readName(layer: Layer, offset: number, length: number): string {
  layer.require(length <= MAX_NAME_LENGTH, `it claims a name of ${length} bytes`);
  return layer.bytes(offset, length, "a name in its header").toString();
}

function encryptionError(layer: Layer): Error {
  const { placement } = layer.source;
  const path = "path" in placement && placement.offset === 0 ? placement.path : "IMAGE";
  const source = `driver=qcow2,encrypt.key-secret=key,file.filename=${path.replaceAll(",", ",,")}`;
  return layer.error(
    "is encrypted; decrypt it with: qemu-img convert --object secret,id=key,file=KEYFILE " +
      `--image-opts ${shellWord(source)} -O raw plain.img`,
  );
}
