// What `require('millrace')` runs, as dist/commonjs/require-entry.js. A process must have one engine, however it asks.
'use strict';
const path = require('node:path');

module.exports = function requireEntry(entry) {
  // Jest has a loader of its own, which cannot take an ES module and turns every import into a require.
  if (!module._compile || !process.features.require_module) return require('./all.js')[entry]();
  // Node gives the very modules that `import` does. Through a plain require, tsx would compile a second copy of them.
  const bridge = new module.constructor(path.join(__dirname, '..', `${entry.replaceAll('/', '-')}.mjs`));
  bridge._compile(`export * from './${entry}.js';`, bridge.id, 'module');
  return bridge.exports;
};
