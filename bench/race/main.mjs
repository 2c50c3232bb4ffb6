import { writeFileSync } from 'node:fs';
import { inScratchDirectory } from '../scratch.mjs';
import { drawChart } from './chart.mjs';
import { formatTable, updateDocs } from './docs.mjs';
import { parseFlags, USAGE } from './flags.mjs';
import { describeRun } from './labels.mjs';
import { describeMachine, scratchIsInMemory } from './machine.mjs';
import { formatResult } from './report.mjs';
import { runRounds } from './runner.mjs';
import { computeStandings } from './standings.mjs';
import { workloads } from './workloads.mjs';

/** Gives a result for the workload's own figure, and one for each that it `alsoReports`. */
async function runWorkload(name, settings) {
  const {
    title,
    note,
    unit,
    target,
    contenders,
    peer,
    alsoReports = [],
    full,
    quick,
  } = workloads[name];
  const outcomes = await runRounds(name, contenders, settings);
  const size = settings.quick ? quick : full;
  return [{ title, note, unit, target }, ...alsoReports].map((figure) => {
    const standings = computeStandings(outcomes, { ...figure, subject: contenders[0], peer });
    return { name, size, ...figure, ...standings };
  });
}

async function runRace({ only, rounds, quick, json, svg, docs }, saved, signal) {
  const race = { machine: describeMachine(), rounds, quick, results: [] };
  console.log(`${race.machine}\n${describeRun(race)}.`);
  if (scratchIsInMemory()) {
    console.warn(
      'The temporary directory is in memory. Point TMPDIR at a disk to time real syncs.',
    );
  }

  for (const name of only) {
    for (const result of await runWorkload(name, { rounds, quick, saved, signal })) {
      console.log(`\n${formatResult(result)}`);
      race.results.push(result);
      // A missed target is a finding; a crash or a wrong value is an error.
      if (result.rows.some((row) => row.failed)) process.exitCode = 1;
    }
  }
  console.log(`\n${formatTable(race)}`);

  if (json) writeFileSync(json, `${JSON.stringify(race, null, 2)}\n`);
  if (svg) writeFileSync(svg, drawChart(race));
  if (docs) updateDocs(race);
}

let flags;
try {
  flags = parseFlags();
} catch (error) {
  console.error(`${error.message}\n\n${USAGE}`);
  process.exit(2);
}

// Ctrl-C unwinds instead of exiting at once, so that the data directories are removed.
const interruption = new AbortController();
process.on('SIGINT', () => interruption.abort());

try {
  if (flags.help) console.log(USAGE);
  else await inScratchDirectory((saved) => runRace(flags, saved, interruption.signal));
} catch (error) {
  if (!interruption.signal.aborted) throw error;
  process.exitCode = 130;
}
