import { invalidArgument } from '../../base/errors.js';
import { countHeights, formatRanges } from '../../base/ranges.js';
import { rangeBody } from '../../model/schema/ranges.js';
import { FILE_RULE_PREFIX, PIN_PREFIX, RULE_PREFIX } from '../../retention/protection.js';
import { heldHeights, missingHeights } from '../../store/coverage.js';
import { repairLevelStore, type RepairReport } from '../../store/level/repair/index.js';
import { formatRows, RANGES_SHOWN, type Row } from '../format.js';
import type { Invocation } from '../invocation.js';
import { complain, print, printJson } from '../terminal.js';

const PROGRESS_EVERY_MS = 10_000;

export async function run({ config, isTyped }: Invocation): Promise<number> {
  const { datadir, into, keepDoubted, databaseUrl, json } = config;
  if (databaseUrl && !isTyped('datadir'))
    throw invalidArgument(
      'repair works on a --datadir; restore a damaged database from a backup or an archive',
    );
  if (isTyped('server'))
    throw invalidArgument('repair reads the files of a store; stop the server, and give --datadir');
  if (!into) throw invalidArgument('repair needs --into: a new or empty folder for the repaired store');
  let printedAt = performance.now();
  const onProgress = (blocks: number): void => {
    if (performance.now() - printedAt < PROGRESS_EVERY_MS) return;
    printedAt = performance.now();
    complain(`${blocks} blocks saved so far`);
  };
  const report = await repairLevelStore({ datadir, into, keepsDoubted: keepDoubted, onProgress });
  if (json) printJson(bodyOf(report));
  else print(linesOf(report, into, keepDoubted).join('\n'));
  return 0;
}

const countOf = ({ metadataNames }: RepairReport, ...prefixes: string[]): number =>
  metadataNames.filter((name) => prefixes.some((prefix) => name.startsWith(prefix))).length;

function bodyOf(report: RepairReport): object {
  const { findings, coverage, chain, lost, doubted } = report;
  return {
    findings,
    chain_id: chain?.chainId ?? null,
    intended_range: coverage.intended ? rangeBody(coverage.intended) : null,
    failures: coverage.failures,
    rules: countOf(report, RULE_PREFIX, FILE_RULE_PREFIX),
    pins: countOf(report, PIN_PREFIX),
    ranges: {
      saved: heldHeights(coverage).map(rangeBody),
      pruned: (coverage.pruned ?? []).map(rangeBody),
      lost: lost.map(rangeBody),
      doubted: doubted.map(rangeBody),
      missing: missingHeights(coverage, coverage.intended).map(rangeBody),
    },
    may_lack_heights: report.mayLackHeights,
    may_lack_changes: report.mayLackChanges,
    may_lack_rules_or_pins: report.mayLackMetadata,
  };
}

function linesOf(report: RepairReport, into: string, keepsDoubted: boolean): string[] {
  const { findings, coverage, chain, lost, doubted, mayLackHeights, mayLackChanges, mayLackMetadata } =
    report;
  const missing = missingHeights(coverage, coverage.intended);
  const heights = Object.entries({
    Saved: heldHeights(coverage),
    Pruned: coverage.pruned ?? [],
    Lost: lost,
    ...(doubted.length > 0 && { Doubted: doubted }),
    Missing: missing,
  });
  const rows: Row[] = [
    ...(findings.length > 0 ? findings : ['none in the files']).map((finding): Row => ['Damage', finding]),
    ['Chain', chain ? `${chain.chainId}, sporks: ${chain.sporks.length}` : 'not known'],
    ...heights.map(([name, ranges]): Row => [
      name,
      formatRanges(ranges, RANGES_SHOWN) + (ranges.length > 0 ? ` (${countHeights(ranges)} in all)` : ''),
    ]),
    [
      'Kept',
      `failures: ${coverage.failures}, rules: ${countOf(report, RULE_PREFIX, FILE_RULE_PREFIX)}, pins: ${countOf(report, PIN_PREFIX)}`,
    ],
  ];
  const advice = [
    `The repaired store is in ${into}. Keep the damaged folder until you have checked it.`,
    missing.length + lost.length > 0 &&
      'Lost and missing heights are gaps, which serve, backfill or import fill.',
    doubted.length > 0 &&
      !keepsDoubted &&
      'Doubted blocks are whole, but may be what a rewrite replaced. If nothing else has them, repair with --keep-doubted.',
    mayLackHeights &&
      'The store may have held heights beyond these; give backfill and verify the range that you expect.',
    mayLackChanges && 'A backfill --rewrite or a deletion may have been undone; if you made any, repeat it.',
    mayLackMetadata &&
      'A rule or a pin may be lost or back; check them before you serve with retention limits.',
  ];
  return [formatRows(rows), '', ...advice.filter((line) => line !== false)];
}
