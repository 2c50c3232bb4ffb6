/** Node's `util`. An `import` would evaluate its lazy exports, and load modules that nobody needs. */
export const { inspect, types } = process.getBuiltinModule('node:util');
