import { parseArgs } from 'node:util';
import { workloads } from './workloads.mjs';

const DEFAULT_ROUNDS = 7;
const NAMES = Object.keys(workloads);

export const USAGE = `Usage: npm run bench -- [flags]
  --quick           one round at reduced sizes: a check, not a measurement
  --only name,name  any of ${NAMES.join(', ')}
  --rounds N        samples per contender (default ${DEFAULT_ROUNDS})
  --json FILE       write every sample
  --svg FILE        write a bar chart
  --docs            rewrite the table and the chart of docs/performance.md

To profile one contender: node --cpu-prof bench/race/heat.mjs <workload> <contender>`;

export function parseFlags() {
  const { values } = parseArgs({
    options: {
      quick: { type: 'boolean', default: false },
      only: { type: 'string' },
      rounds: { type: 'string' },
      json: { type: 'string' },
      svg: { type: 'string' },
      docs: { type: 'boolean' },
      help: { type: 'boolean', short: 'h' },
    },
  });

  const only = values.only?.split(',') ?? NAMES;
  const unknown = only.find((name) => !NAMES.includes(name));
  if (unknown !== undefined) throw new Error(`--only: there is no workload named '${unknown}'`);

  const rounds = Number(values.rounds ?? (values.quick ? 1 : DEFAULT_ROUNDS));
  if (!Number.isInteger(rounds) || rounds < 1) {
    throw new Error(`--rounds must be a positive integer, not '${values.rounds}'`);
  }
  return { ...values, only, rounds };
}
