// An `import` of the package would first scan its 9 MB for the names of exports, which takes longer than loading it.
const ts = require('typescript');

exports.ts = ts;
