import type { Scenario, Step } from './scenarios.ts';
import type { Failure } from './transcript.ts';

/** Looks for one kind of failure in a scenario. */
export type Check = (scenario: Scenario) => Failure | undefined;

/** Bounds the work spent on a fault that only a long scenario shows. */
const MAX_STEPS_PLAYED = 200_000;

/** The same failure from as few steps as can be found, by leaving out ever shorter runs of them. */
export function shrink(scenario: Scenario, failure: Failure, check: Check): Failure {
  let { steps } = scenario;
  let budget = MAX_STEPS_PLAYED;

  function adopt(candidate: readonly Step[]): boolean {
    if ((budget -= candidate.length + 1) < 0) return false;
    const found = check({ limits: scenario.limits, steps: candidate });
    if (found?.rule !== failure.rule) return false;
    [steps, failure] = [candidate, found];
    return true;
  }

  for (let before = Infinity; steps.length < before;) {
    before = steps.length;
    for (let run = before; run > 0; run >>= 1) {
      for (let end = steps.length; end > 0; end -= run) {
        adopt([...steps.slice(0, Math.max(0, end - run)), ...steps.slice(end)]);
      }
    }
    for (let at = 0; at < steps.length; at++) {
      simplifications(steps[at]).some((simpler) => adopt(steps.with(at, simpler)));
    }
  }
  return failure;
}

function simplifications(step: Step): Step[] {
  if (step.kind !== 'set' || step.entries.length === 1) return [];
  return step.entries.map((entry) => ({ kind: 'set', entries: [entry] }));
}
