/** What a file can be shown as. Only types that cannot hold a script are ever named. */

/** How many of a file's first bytes tell. */
export const HEAD_SIZE = 4096;

/** By its first bytes, or else by the end of its name: damage may have cost it either. */
const MEDIA: readonly (readonly [type: string, magic: RegExp, names: RegExp])[] = [
  ["image/jpeg", /^\xff\xd8\xff/, /\.jpe?g$/i],
  ["image/png", /^\x89PNG/, /\.png$/i],
  ["image/gif", /^GIF8[79]a/, /\.gif$/i],
  ["image/webp", /^RIFF.{4}WEBP/s, /\.webp$/i],
  ["image/bmp", /^BM.{4}\0{4}/s, /\.bmp$/i],
  ["image/avif", /^.{4}ftypavi[fs]/s, /\.avif$/i],
  ["image/heic", /^.{4}ftyp(hei[cx]|mif1)/s, /\.hei[cf]$/i],
  ["audio/mp4", /^.{4}ftypM4[AB]/s, /\.m4[ab]$/i],
  ["video/mp4", /^.{4}ftyp/s, /\.(mp4|m4v|mov|3gp)$/i],
  ["video/webm", /^.E\xdf\xa3/s, /\.(webm|mkv)$/i],
  ["audio/mpeg", /^(ID3|\xff[\xf2\xf3\xfa\xfb])/, /\.mp3$/i],
  ["audio/wav", /^RIFF.{4}WAVE/s, /\.wav$/i],
  ["audio/flac", /^fLaC/, /\.flac$/i],
  ["audio/ogg", /^OggS/, /\.(ogg|oga|opus)$/i],
];

const TEXT_NAMES = /\.(txt|md|log|csv|json|xml|html?|svg|conf|ini)$/i;
const UTF16_MARK = /^(\xff\xfe|\xfe\xff)/;
/** The controls that text does not have. */
const BINARY = /[^\t\n\f\r\p{L}\p{N}\p{P}\p{S} \x80-\xff]/u;

/** `name` and `head` have one character for each byte. */
export function mediaTypeOf(name: string, head: string): string | undefined {
  const byMagic = MEDIA.find(([, magic]) => magic.test(head));
  if (byMagic) return byMagic[0];
  if (!BINARY.test(head) || UTF16_MARK.test(head) || TEXT_NAMES.test(name)) return "text/plain";
  return MEDIA.find(([, , names]) => names.test(name))?.[0];
}
