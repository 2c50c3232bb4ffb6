import fc from 'fast-check';

// A fixed seed keeps runs alike; SEED=n explores further.
fc.configureGlobal({ seed: Number(process.env.SEED ?? 1) });
