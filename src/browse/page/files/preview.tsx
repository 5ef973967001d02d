/** A look inside. HTML and SVG are text like any other, so nothing from the disk ever runs. */
import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { FileDetails, Location, Range } from "../../protocol.ts";
import { Pending, TONES } from "../parts.tsx";
import { addressOf, type Asked } from "../server.ts";
import { size } from "../wording.ts";

const TEXT_SHOWN = 128_000;

export function Preview({ file, place }: { file: FileDetails; place: Location }): VNode {
  const [hasFailed, setFailed] = useState(false);
  const src = addressOf("content", place);
  const media = { src, onError: () => setFailed(true) };
  const kind = file.mediaType?.split("/")[0];
  const none = (text: string): VNode => <p class="preview none">{text}</p>;

  if (file.kind === "symlink") return none(`A link to ${file.target}`);
  if (file.kind !== "file") return none("This has no content to show.");
  if (file.size === 0) return none("This file is empty.");
  if (hasFailed) {
    const reason = TONES[file.status] === "bad" ? ", perhaps because of its damage" : "";
    return none(`The browser cannot show this ${kind}${reason}. Another program may.`);
  }
  if (kind === "image") return <img class="preview" alt={`Picture: ${file.name}`} {...media} />;
  if (kind === "video") {
    return (
      <video class="preview" controls controlsList="nodownload" preload="metadata" {...media} />
    );
  }
  if (kind === "audio") {
    return <audio controls controlsList="nodownload" preload="metadata" {...media} />;
  }
  if (kind === "text") return <Text file={file} src={src} />;
  return none("There is no preview for this kind of file.");
}

function Text({ file, src }: { file: FileDetails; src: string }): VNode {
  const [{ answer: bytes, failure }, setResult] = useState<Asked<Uint8Array>>({});
  useEffect(() => {
    const load = async (): Promise<Uint8Array> => {
      const response = await fetch(src, { headers: { Range: `bytes=0-${TEXT_SHOWN - 1}` } });
      if (!response.ok) throw new Error(await response.text());
      return new Uint8Array(await response.arrayBuffer());
    };
    load().then(
      (answer) => setResult({ answer }),
      (error: Error) => setResult({ failure: error.message }),
    );
  }, [src, file.status]);
  if (!bytes) return <Pending failure={failure} what="Reading" />;

  const damage = file.notes.flatMap(({ status, ranges }) =>
    TONES[status] === "bad" ? ranges : [],
  );
  return (
    <pre class="preview" tabIndex={0} aria-label="The file's text">
      {marked(bytes, damage)}
      {file.size > bytes.length && <em>{`\n… and ${size(file.size - bytes.length)} more`}</em>}
    </pre>
  );
}

/** Damaged bytes are named and not shown, since they would pass for the file's own. */
function marked(bytes: Uint8Array, damage: readonly Range[]): (string | VNode)[] {
  const marks: Record<string, string> = { "255,254": "utf-16le", "254,255": "utf-16be" };
  const decoder = new TextDecoder(marks[bytes.subarray(0, 2).join()] ?? "utf-8");
  const parts = [];
  let done = 0;
  for (const [start, end] of damage.toSorted(([a], [b]) => a - b)) {
    if (start >= bytes.length || end <= done) continue;
    parts.push(decoder.decode(bytes.subarray(done, start)));
    parts.push(<mark>{size(end - Math.max(start, done))} damaged here</mark>);
    done = end;
  }
  return [...parts, decoder.decode(bytes.subarray(done))];
}
