import type { VNode } from "preact";
import type { DiagnosisCard, FindingCard, Severity } from "../../protocol.ts";
import { Badge, Command, FileLinks, Prose } from "../parts.tsx";
import { Icon } from "../icons.tsx";
import { hrefOf } from "../route.ts";
import { count, counted } from "../wording.ts";

const OPEN_AT_FIRST = 2;

const SEVERITY_BADGES: Record<Severity, VNode> = {
  error: <Badge status="damaged" label="Damage" />,
  warning: <Badge status="suspect" label="Harmless" />,
  note: (
    <span class="badge plain">
      <Icon name="note" /> Note
    </span>
  ),
};

/** All but the accidents, which stand in the verdict. */
export function Findings({ card }: { card: DiagnosisCard }): VNode | null {
  const findings = card.findings.filter(({ isAccident }) => !isAccident);
  const more = card.findingCount - card.findings.length;
  if (findings.length + card.unchecked.length === 0) return null;
  return (
    <>
      <h2>What the check found</h2>
      <div class="card findings">
        {findings.map((finding, index) => (
          <details open={index < OPEN_AT_FIRST && finding.severity === "error"}>
            <summary>
              {SEVERITY_BADGES[finding.severity]}
              <span class="lead">{finding.lead}</span>
              <span class="quiet">
                {finding.fileCount > 0 && counted(finding.fileCount, "file")}
              </span>
            </summary>
            <Particulars finding={finding} />
          </details>
        ))}
        {more > 0 && (
          <p class="quiet">
            And {count(more)} more, which <code>btrfs-doctor check -v</code> lists.
          </p>
        )}
        {card.unchecked.map((subject) => (
          <p class="quiet">Not checked: {subject}.</p>
        ))}
      </div>
    </>
  );
}

/** The verdict's title has the first in plain words. */
export function Accident({ finding }: { finding: FindingCard }): VNode {
  return (
    <div class="accident">
      <strong>{finding.summary}</strong>
      <Particulars finding={finding} />
    </div>
  );
}

function Particulars({ finding }: { finding: FindingCard }): VNode {
  const { id, explanation, sides, commands, fileCount, place, block } = finding;
  const { advice, isAccident, summary, lead } = finding;
  const paragraphs = explanation.map((text) => <Prose text={text} />);
  return (
    <div class="particulars">
      {advice && <p>{advice}</p>}
      {isAccident && paragraphs}
      {sides.map(({ names, ...list }) => (
        <div>
          <strong>
            Only on <bdi>{names}</bdi>:{" "}
            {list.fileCount > 0
              ? counted(list.fileCount, "file or version", "files or versions")
              : "nothing"}
          </strong>
          <FileLinks {...list} />
        </div>
      ))}
      {commands.map(({ purpose, line }) => (
        <>
          <p>{purpose}:</p>
          <Command line={line} />
        </>
      ))}
      {fileCount > 0 && (
        <div>
          <strong>It touches {counted(fileCount, "file")}</strong>
          <FileLinks {...finding} />
        </div>
      )}
      {!isAccident && <div class="quiet small">{paragraphs}</div>}
      <p class="technical">
        <code>{id}</code>
        {place && " in "}
        {block === undefined ? (
          place
        ) : (
          <a href={hrefOf({ view: "blocks", block: String(block) })}>{place}</a>
        )}
        {!isAccident && summary !== lead && `. ${summary}`}
      </p>
    </div>
  );
}
