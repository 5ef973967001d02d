/**
 * What Windows and macOS make of a name. Neither can be trusted to refuse one: Windows takes a
 * backslash for a separator, a colon for the start of a hidden stream and "NUL" for a device.
 */
import { percentEncode, toText, type ByteString } from "../../base/byte-string.ts";

export interface NameRules {
  /** The name with `%XX` for each byte that may not stand where it does. */
  escape(name: ByteString): ByteString;
  /** The same for any two escaped names that the destination may take for one. */
  fold(name: ByteString): string;
  /** The same for an escaped name and for what a listing of its folder shows in its place. */
  listed(name: ByteString): string;
  /** In bytes, from the root of the host. */
  readonly longestPath: number;
  readonly hasSymlinks: boolean;
}

/** What a Mac's volumes differ in. HFS+ decomposes accents, whereas APFS stores them as they come. */
export interface MacVolume {
  readonly ignoresCase: boolean;
  readonly decomposes: boolean;
}

const TAIL = "[\\x80-\\xbf]";
const UTF8_SEQUENCES = [
  `[\\xc2-\\xdf]${TAIL}`,
  `(?:\\xe0[\\xa0-\\xbf]|\\xed[\\x80-\\x9f]|[\\xe1-\\xec\\xee\\xef]${TAIL})${TAIL}`,
  `(?:\\xf0[\\x90-\\xbf]|\\xf4[\\x80-\\x8f]|[\\xf1-\\xf3]${TAIL})${TAIL}{2}`,
];
const SEQUENCE_OR_STRAY = new RegExp(`${UTF8_SEQUENCES.join("|")}|[\\x80-\\xff]`, "g");

const FORBIDDEN_ON_WINDOWS = /[^ -\xff]|["*/:<>?\\|]|[ .]$/g;
/** These are devices in every folder, whatever extension follows. The digit may be a superscript. */
const DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d¹²³]) *(\.|$)/i;
const NTFS_METAFILE =
  /^\$(mft|mftmirr|logfile|volume|attrdef|bitmap|boot|badclus|secure|upcase|extend)$/i;
/** HFS+ skips joiners and marks of direction when it compares. */
const IGNORED_BY_HFS = /[\u200c-\u200f\u202a-\u202e\u206a-\u206f\ufeff]/g;

export const WINDOWS_NAMES: NameRules = {
  escape(name) {
    const allowed = escapeStrayBytes(percentEncode(name, FORBIDDEN_ON_WINDOWS));
    const isReserved = DEVICE.test(toText(allowed)) || NTFS_METAFILE.test(allowed);
    return isReserved ? percentEncode(allowed, /^./g) : allowed;
  },
  // NTFS maps one character to one, so "ß" is not "SS".
  fold: (name) =>
    toText(name).replace(/./gs, (each) => (each.toUpperCase()[1] ? each : each.toUpperCase())),
  listed: (name) => name,
  // Node asks in the long form, which allows 32,767 characters with the volume's internal name.
  longestPath: 32_000,
  // A target would be read by the rules of Windows, in which it may name a drive or a server.
  hasSymlinks: false,
};

export function macNames({ ignoresCase, decomposes }: MacVolume): NameRules {
  const decomposed = (name: ByteString): string => toText(name).normalize("NFD");
  return {
    escape: escapeStrayBytes,
    fold(name) {
      if (!ignoresCase) return decomposed(name);
      const caseless = decomposed(name).toLowerCase().toUpperCase().normalize("NFD");
      return decomposes ? caseless.replace(IGNORED_BY_HFS, "") : caseless;
    },
    listed: decomposes ? decomposed : (name) => name,
    longestPath: 1023,
    hasSymlinks: true,
  };
}

/** For a name that has been cut short, perhaps in the middle of a character. */
export function withoutStrayBytes(name: ByteString): ByteString {
  return name.replace(SEQUENCE_OR_STRAY, (found) => (found.length > 1 ? found : ""));
}

/** Those that are no part of a UTF-8 character. */
function escapeStrayBytes(name: ByteString): ByteString {
  return name.replace(SEQUENCE_OR_STRAY, (found) => percentEncode(found, /^.$/g));
}
