// Measures one contender in one workload, and prints the outcome as JSON. The race starts this
// once per sample; run it directly to profile:
//
//   node --cpu-prof bench/race/heat.mjs interval aof-cache [--quick] [--saved DIRECTORY]
//
// Filled stores are kept in the `--saved` directory, for the next heat that starts from one.
import { parseArgs } from 'node:util';
import { contenders, loadContender } from './contenders.mjs';
import { inScratchDirectory } from '../scratch.mjs';
import { workloads } from './workloads.mjs';

function usage() {
  const choices = Object.entries(workloads).map(
    ([name, workload]) => `  ${name}: ${workload.contenders.join(', ')}`,
  );
  return ['Usage: heat.mjs <workload> <contender> [--quick]', ...choices].join('\n');
}

async function runHeat(workload, name, size) {
  let contender;
  try {
    contender = await loadContender(name);
    contender.probe?.();
  } catch (error) {
    if (contenders[name].file === 'aof-cache') throw error;
    return { skipped: error.message.split('\n')[0] };
  }
  return inScratchDirectory((directory) =>
    workload.measure(contender, { ...size, directory, saved: flags.saved ?? directory }),
  );
}

const { values: flags, positionals } = parseArgs({
  options: { quick: { type: 'boolean' }, saved: { type: 'string' } },
  allowPositionals: true,
});
const [workloadName, contenderName] = positionals;
const workload = workloads[workloadName];

if (workload?.contenders?.includes(contenderName)) {
  const size = flags.quick ? workload.quick : workload.full;
  console.log(JSON.stringify(await runHeat(workload, contenderName, size)));
} else {
  console.error(usage());
  process.exitCode = 2;
}
