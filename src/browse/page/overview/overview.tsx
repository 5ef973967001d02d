/** What happened: the verdict, the findings behind it, and the devices. */
import type { VNode } from "preact";
import type { DiagnosisCard, FilesystemCard, Status } from "../../protocol.ts";
import { Icon, type IconName } from "../icons.tsx";
import { Callout, Failure, Pending, RunningJob, type Tone } from "../parts.tsx";
import { hrefOf } from "../route.ts";
import { isRunning, order, useAnswer } from "../server.ts";
import { Ticks } from "../ticks.ts";
import { EVERYTHING, type ViewProps } from "../view.ts";
import { count, counted, size } from "../wording.ts";
import { Device } from "./device.tsx";
import { Accident, Findings } from "./findings.tsx";

const WARNINGS_SHOWN = 5;

interface Verdict {
  readonly tone: Tone;
  readonly icon: IconName;
  readonly title: string;
  readonly text: string;
}

export function Overview(props: ViewProps & { filesystem: FilesystemCard }): VNode {
  const { status, filesystem, setTicks } = props;
  const diagnosis = useAnswer("diagnosis", {}, status.checksDone);
  const devices = useAnswer("devices", {}, status.checksDone);
  const card = diagnosis.answer ?? undefined;
  const { tone, icon, title, text } = verdictOn(card, status);
  const warnings = status.notices.filter((notice) => notice.startsWith("warning: "));
  const mayHaveTrouble = card?.isClean === false || status.damagedFiles > 0;
  return (
    <div class="column">
      <section class={`card verdict ${tone}`}>
        <span class="emblem">
          <Icon name={icon} />
        </span>
        <div>
          <h1 aria-live="polite">{title}</h1>
          <p>{text}</p>
          {diagnosis.failure && <Failure message={diagnosis.failure} />}
          {card?.findings.map((each) => each.isAccident && <Accident finding={each} />)}
          <div class="actions">
            <a class="button primary" href={hrefOf({})}>
              Look at the files
            </a>
            {mayHaveTrouble && (
              <a class="button" href={hrefOf({ troubled: true })}>
                Show what is not intact
              </a>
            )}
            <a
              class="button"
              href={hrefOf({ view: "restore" })}
              onClick={() => setTicks(new Ticks().with([EVERYTHING], true))}
            >
              Restore everything…
            </a>
          </div>
          <Check status={status} card={card} usedBytes={filesystem.usedBytes} />
        </div>
      </section>

      {warnings.slice(0, WARNINGS_SHOWN).map((warning) => (
        <Callout tone="doubt" icon="note">
          {warning}
        </Callout>
      ))}
      {card && <Findings card={card} />}

      <h2>The {devices.answer?.length === 1 ? "disk" : "disks"}</h2>
      {devices.answer?.map((device) => <Device device={device} filesystem={filesystem} />) ?? (
        <Pending failure={devices.failure} what="Reading the layout" />
      )}

      {status.notices.length > 0 && (
        <details class="card">
          <summary>How the disks are being read</summary>
          <ul class="notices">
            {status.notices.map((notice) => (
              <li>{notice}</li>
            ))}
          </ul>
        </details>
      )}
    </div>
  );
}

function Check(props: { status: Status; card?: DiagnosisCard; usedBytes: number }): VNode | null {
  const { status, card, usedBytes } = props;
  const { check } = status;
  if (!check) return null;
  if (isRunning(check)) {
    return (
      <div class="sequel">
        <RunningJob job={check} idle="Checking" />
      </div>
    );
  }
  if (card?.hasReadData || (!card && check.state === "done")) return null;
  return (
    <div class="sequel">
      {check.failure && <Failure message={check.failure} />}
      <div class="running">
        <p class="quiet">
          {card
            ? `The content of the files has not been checked. That reads all ${size(usedBytes)}, ` +
              "so if the disk is failing, restore your files first."
            : "The check did not come to its end."}
        </p>
        <button onClick={() => order("check", { verifyData: card !== undefined })}>
          {card ? "Check the content too" : "Check again"}
        </button>
      </div>
    </div>
  );
}

function verdictOn(card: DiagnosisCard | undefined, { check, damagedFiles }: Status): Verdict {
  if (!card) {
    const isOver = check?.state === "stopped" || check?.state === "failed";
    return {
      tone: "plain",
      icon: "search",
      title: isOver ? "The filesystem has not been checked" : "Looking for damage",
      text: "You need not wait for the check: the files can be looked at and restored already.",
    };
  }
  const { isClean, hasReadData, affectedCount, fileCount } = card;
  const all = counted(fileCount, "file or folder", "files and folders");
  if (isClean && damagedFiles > 0) {
    return {
      tone: "doubt",
      icon: "damaged",
      title: `${counted(damagedFiles, "file has", "files have")} turned out to be damaged`,
      text: `The filesystem's own records of its ${all} are sound. Reading files found this.`,
    };
  }
  if (isClean) {
    return {
      tone: "good",
      icon: "intact",
      title: hasReadData ? "No damage found" : "No damage found so far",
      text: hasReadData
        ? `The records of all ${all} are sound, and all data that has checksums matches them.`
        : `The filesystem's own records of its ${all} are sound.`,
    };
  }

  const mount = card.refusesMount
    ? "Linux will not mount the filesystem as it is, but this page can read it. "
    : "";
  const advice = "Copy your files to another disk before you try any repair.";
  const damaged = { tone: "doubt", icon: "damaged" } as const;
  const accident = card.findings.find(({ isAccident }) => isAccident);
  if (accident) {
    const touched = affectedCount > 0 ? `${count(affectedCount)} of ${all} are touched. ` : "";
    const isPlain = accident.lead !== accident.summary;
    const title = isPlain ? accident.lead.slice(0, -1) : "Something has happened to the disk";
    return { ...damaged, title, text: touched + advice };
  }
  if (fileCount === 0 || affectedCount > fileCount) {
    const text = `${mount}The files could not be counted, but some may be left. ${advice}`;
    return { ...damaged, title: "The filesystem is badly damaged", text };
  }
  if (affectedCount === 0 && damagedFiles === 0) {
    const text = `It touches none of the ${all} that were found. ${mount}${advice}`;
    return { ...damaged, title: "There is damage, but no sign of it in your files", text };
  }
  const touched = Math.min(Math.max(affectedCount, damagedFiles), fileCount);
  const rest =
    touched < fileCount ? `None was found in the other ${count(fileCount - touched)}. ` : "";
  return {
    ...damaged,
    title: `Damage touches ${count(touched)} of ${all}`,
    text: rest + mount + advice,
  };
}
